//! The server functions that belong to no page. Like all of ours, they have fixed paths, so that a
//! tab from an earlier release still finds them.

use leptos::prelude::*;
use tpu_leptos::AuthError;
pub use tpu_leptos::ExchangeCode;

/// How an open tab learns that it is out of date. This signature must never change.
#[server(endpoint = "current_build")]
pub async fn current_build() -> Result<String, AuthError> {
    Ok(crate::Site::current().build)
}
