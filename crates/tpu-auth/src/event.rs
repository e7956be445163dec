//! The events that are counted, for whichever `metrics` recorder the app has installed.

macro_rules! events {
    ($($variant:ident: $label:literal,)*) => {
        #[derive(Clone, Copy)]
        pub(crate) enum Event { $($variant),* }
        const LABELS: &[&str] = &[$($label),*];
    };
}

events! {
    SignIn: "sign_in",
    Refresh: "refresh",
    Logout: "logout",
    Revocation: "revocation",
    CallbackRefusal: "callback_refusal",
    NotAllowed: "not_allowed",
    CrossOrigin: "cross_origin",
    Unconfirmed: "unconfirmed",
    ProviderFailure: "provider_failure",
    StoreFailure: "store_failure",
}

impl Event {
    pub fn count(self) {
        add(LABELS[self as usize], 1);
    }

    /// An alert on a rate misses the first event unless its series was there before, at 0.
    pub fn register_all() {
        LABELS.iter().for_each(|label| add(label, 0));
    }
}

fn add(label: &'static str, count: u64) {
    metrics::counter!("tpu_auth_events_total", "event" => label).increment(count);
}
