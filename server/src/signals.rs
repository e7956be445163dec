//! Ctrl-C and SIGTERM. As PID 1 in a container, a process gets only the signals that it handles.

use std::io::Result;

use tokio::signal;

/// Runs `work` until it ends or a signal comes.
pub async fn until_stopped<T>(work: impl Future<Output = T>) -> Result<Option<T>> {
    let stop = stop_signal()?;
    tokio::select! {
        output = work => Ok(Some(output)),
        () = stop => Ok(None),
    }
}

/// Listens from this call on, so that a signal during start-up is not lost.
#[cfg(unix)]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    use signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(signal::ctrl_c().await) })
}
