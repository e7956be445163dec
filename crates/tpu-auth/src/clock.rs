//! Time. Inside this crate, both times and durations are whole milliseconds, as in the database.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

/// A duration, or a time since the Unix epoch, in milliseconds.
pub(crate) type Millis = i64;

pub(crate) const SECOND: Millis = 1_000;
pub(crate) const MINUTE: Millis = 60 * SECOND;
pub(crate) const HOUR: Millis = 60 * MINUTE;

/// The source of the current time. A test can supply its own, and so need not sleep.
///
/// ```
/// use std::time::{Duration, SystemTime};
///
/// use tpu_auth::Clock;
///
/// let tomorrow = Clock::new(|| SystemTime::now() + Duration::from_secs(24 * 3600));
/// ```
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> SystemTime + Send + Sync>);

impl Clock {
    /// Makes a clock that calls `now` whenever it is read.
    pub fn new(now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }

    pub(crate) fn now(&self) -> Millis {
        let now = (self.0)();
        millis(now.duration_since(UNIX_EPOCH).unwrap_or_default())
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Clock")
    }
}

/// Converts a duration. The result is capped, so that adding a few of them cannot overflow.
pub(crate) fn millis(duration: Duration) -> Millis {
    duration.as_millis().min(1 << 60) as Millis
}

pub(crate) fn duration(millis: Millis) -> Duration {
    Duration::from_millis(millis.unsigned_abs())
}

pub(crate) fn system_time(since_epoch: Millis) -> SystemTime {
    UNIX_EPOCH + duration(since_epoch)
}
