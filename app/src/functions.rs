//! The server functions that belong to no page. Like all of ours, they have fixed paths, so that a
//! tab from an earlier release still finds them.

use leptos::prelude::*;
use tpu_leptos::AuthError;
pub use tpu_leptos::ExchangeCode;

use crate::notice::Notice;

/// What a plain form has left for the next page to say.
#[server(endpoint = "take_notice")]
pub async fn take_notice() -> Result<Option<Notice>, AuthError> {
    crate::server::forms::take_notice().await
}

/// How an open tab learns that it is out of date. This signature must never change.
#[server(endpoint = "current_build")]
pub async fn current_build() -> Result<String, AuthError> {
    Ok(crate::Site::current().build)
}
