//! Ctrl-C and SIGTERM.
//!
//! Every command that waits for something must handle these signals itself. In a container the
//! portal is process 1, and Linux gives that process only the signals for which it has a handler.

use std::io::Result;

use tokio::signal;

/// Runs `work` to its end. Returns `None` if a signal comes first.
pub async fn until_stopped<T>(work: impl Future<Output = T>) -> Result<Option<T>> {
    let stop = stop_signal()?;
    tokio::select! {
        output = work => Ok(Some(output)),
        () = stop => Ok(None),
    }
}

/// Returns a future that completes at Ctrl-C or SIGTERM. The handlers are installed by this call,
/// and not when the future is first awaited, so a signal during start-up is not lost.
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

/// Returns a future that completes at Ctrl-C.
#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async {
        let _ = signal::ctrl_c().await;
    })
}
