//! The server functions that belong to no page.
//!
//! Every server function of the portal has a fixed path, so that a browser tab opened before an
//! update can still call it. One that only reads has a time limit, so that no page waits for ever.
//! One that changes something is called through `action.rs`.

use leptos::prelude::*;
/// The integration tests of every release import this name, and they must keep compiling.
#[doc(hidden)]
pub use tpu_leptos::ExchangeCode;
use tpu_leptos::{AuthError, TimeLimitedClient};

/// Returns the version of the server's assets, by which an open tab learns that it is out of date.
/// Tabs of every release call this, so its signature must never change.
///
/// # Errors
/// Only if the browser cannot reach the server.
#[server(endpoint = "current_build", client = TimeLimitedClient)]
pub async fn current_build() -> Result<String, AuthError> {
    Ok(crate::Site::current().build)
}
