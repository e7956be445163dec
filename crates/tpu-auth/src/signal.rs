//! The signals that ask a program to stop.

use std::{io, process, sync::LazyLock, thread, time::Duration};

use tokio_util::sync::CancellationToken;

/// How long a program may go on after a stop signal. It allows 30 seconds for requests, and then the
/// whole time of [`Auth::shutdown`](crate::Auth::shutdown).
const STOP_TIMEOUT: Duration = Duration::from_secs(105);

/// Cancelled by a stop signal. A signal concerns the whole process, so every `Auth` watches this.
pub(crate) static STOP: LazyLock<CancellationToken> = LazyLock::new(CancellationToken::new);

/// Returns a future that ends when the program is asked to stop. Give it to axum's
/// `with_graceful_shutdown`, and call [`Auth::shutdown`](crate::Auth::shutdown) afterwards.
///
/// | System | Signals |
/// |---|---|
/// | Unix | Ctrl-C; SIGTERM, which systemd and Docker send; and SIGHUP, which a closing terminal sends. Under `nohup`, SIGHUP stays ignored |
/// | Windows | Ctrl-C; Ctrl-Break, which `cargo leptos watch` sends; the closing of the console; and the system's shutdown |
///
/// The handlers are installed by this call, so a signal that comes before the first poll is not
/// lost. From then on, these signals no longer kill the process at once.
///
/// After a signal, requests that are waiting to call TPU get 503, so a crowd does not delay the
/// stop. If the process is still running 105 seconds later, for example because a client keeps a
/// response open, it exits with the code 1. A second signal changes nothing, because it could cut
/// off a refresh and sign that user out.
///
/// # Errors
/// If a handler cannot be installed.
///
/// # Panics
/// Outside a Tokio runtime.
pub fn stop_signal() -> io::Result<impl Future<Output = ()> + Send + 'static> {
    let signal = system::stop_signal()?;
    Ok(async {
        signal.await;
        STOP.cancel();
        thread::spawn(exit_when_overdue);
    })
}

fn exit_when_overdue() {
    thread::sleep(STOP_TIMEOUT);
    tracing::error!("the stop has taken too long; exiting");
    process::exit(1);
}

#[cfg(unix)]
mod system {
    use std::{
        fs,
        io::{self, IsTerminal},
        sync::LazyLock,
    };

    use tokio::signal::unix::{SignalKind, signal};

    /// This is read once, because our own handler replaces what `nohup` has set.
    static IS_UNDER_NOHUP: LazyLock<bool> = LazyLock::new(is_hangup_ignored);

    pub fn stop_signal() -> io::Result<impl Future<Output = ()> + Send + 'static> {
        let obeys_hangup = !*IS_UNDER_NOHUP;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;

        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                _ = hangup.recv(), if obeys_hangup => {}
            }
        })
    }

    fn is_hangup_ignored() -> bool {
        match ignored_signals() {
            // SIGHUP is signal 1, so it has the lowest bit.
            Some(mask) => mask % 2 == 1,
            // Other systems tell this only to `unsafe` code. But `nohup` always moves standard
            // error away from the terminal.
            None => !io::stderr().is_terminal(),
        }
    }

    /// Returns the bit mask of the signals that this process ignores. It works on Linux only.
    fn ignored_signals() -> Option<u128> {
        let status = fs::read_to_string("/proc/self/status").ok()?;
        let mask = status
            .lines()
            .find_map(|line| line.strip_prefix("SigIgn:"))?;
        u128::from_str_radix(mask.trim(), 16).ok()
    }
}

#[cfg(windows)]
mod system {
    use std::io;

    use tokio::signal::windows;

    pub fn stop_signal() -> io::Result<impl Future<Output = ()> + Send + 'static> {
        let mut ctrl_c = windows::ctrl_c()?;
        let mut ctrl_break = windows::ctrl_break()?;
        let mut close = windows::ctrl_close()?;
        let mut shutdown = windows::ctrl_shutdown()?;

        Ok(async move {
            tokio::select! {
                _ = ctrl_c.recv() => {}
                _ = ctrl_break.recv() => {}
                _ = close.recv() => {}
                _ = shutdown.recv() => {}
            }
        })
    }
}
