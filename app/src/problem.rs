use leptos::server_fn::{
    codec::JsonEncoding,
    error::{FromServerFnError, ServerFnErrorErr},
};
use serde::{Deserialize, Serialize};

use crate::text::Text;

/// Whatever can go wrong, as the user is told of it. It has no room for internal text.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Problem {
    SignedOut,
    NotAllowed,
    CrossOrigin,
    Declined,
    LinkExpired,
    NotFound,
    Busy,
    TpuUnavailable,
    Misconfigured,
    Unavailable,
    /// One side could not read the other: a bad request, a gateway's page, or another release.
    Unreadable,
    Internal,
    Offline,
}

impl Problem {
    /// A title and an explanation.
    pub fn words(self, text: &Text) -> [&'static str; 2] {
        match self {
            Self::SignedOut => [text.signed_out, text.signed_out_why],
            Self::NotAllowed => [text.not_allowed, text.not_allowed_why],
            Self::CrossOrigin => [text.cross_origin, text.cross_origin_why],
            Self::Declined => [text.declined, text.declined_why],
            Self::LinkExpired => [text.link_expired, text.link_expired_why],
            Self::NotFound => [text.not_found, text.not_found_why],
            Self::Busy => [text.busy, text.try_in_a_minute],
            Self::TpuUnavailable => [text.tpu_unavailable, text.try_in_a_minute],
            Self::Misconfigured => [text.misconfigured, text.misconfigured_why],
            Self::Unavailable => [text.unavailable, text.unavailable_why],
            Self::Unreadable => [text.unreadable, text.unreadable_why],
            Self::Internal => [text.internal, text.internal_why],
            Self::Offline => [text.offline, text.offline_why],
        }
    }
}

impl FromServerFnError for Problem {
    type Encoder = JsonEncoding;

    fn from_server_fn_error(error: ServerFnErrorErr) -> Self {
        match error {
            ServerFnErrorErr::Request(_) => Self::Offline,
            _ => Self::Unreadable,
        }
    }
}

#[cfg(feature = "ssr")]
impl From<tpu_auth::Error> for Problem {
    fn from(error: tpu_auth::Error) -> Self {
        use tpu_auth::Error;
        match error {
            Error::SignedOut => Self::SignedOut,
            Error::NotAllowed => Self::NotAllowed,
            Error::CrossOrigin => Self::CrossOrigin,
            Error::Declined => Self::Declined,
            Error::LinkExpired => Self::LinkExpired,
            Error::NotFound => Self::NotFound,
            Error::Busy => Self::Busy,
            Error::ProviderUnavailable => Self::TpuUnavailable,
            Error::Misconfigured => Self::Misconfigured,
            Error::StoreUnavailable => Self::Unavailable,
            _ => Self::Internal,
        }
    }
}
