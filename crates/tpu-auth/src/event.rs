//! Counts events in the metric `tpu_auth_events_total`, if the app has installed a `metrics`
//! recorder.

#[derive(Clone, Copy)]
pub(crate) enum Event {
    SignIn,
    Refresh,
    Logout,
    Revocation,
    CallbackRefusal,
    NotAllowed,
    CrossOrigin,
    Unconfirmed,
    ProviderFailure,
    StoreFailure,
}

impl Event {
    const ALL: [Self; 10] = [
        Self::SignIn,
        Self::Refresh,
        Self::Logout,
        Self::Revocation,
        Self::CallbackRefusal,
        Self::NotAllowed,
        Self::CrossOrigin,
        Self::Unconfirmed,
        Self::ProviderFailure,
        Self::StoreFailure,
    ];

    pub fn count(self) {
        self.add(1);
    }

    /// Starts every counter at 0. A counter would otherwise first appear with the value 1, and an
    /// alert that watches for an increase would miss that first event.
    pub fn register_all() {
        for event in Self::ALL {
            event.add(0);
        }
    }

    fn add(self, count: u64) {
        metrics::counter!("tpu_auth_events_total", "event" => self.label()).increment(count);
    }

    fn label(self) -> &'static str {
        match self {
            Self::SignIn => "sign_in",
            Self::Refresh => "refresh",
            Self::Logout => "logout",
            Self::Revocation => "revocation",
            Self::CallbackRefusal => "callback_refusal",
            Self::NotAllowed => "not_allowed",
            Self::CrossOrigin => "cross_origin",
            Self::Unconfirmed => "unconfirmed",
            Self::ProviderFailure => "provider_failure",
            Self::StoreFailure => "store_failure",
        }
    }
}
