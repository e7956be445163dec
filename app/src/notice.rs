//! The line at the bottom of the page that reports on what the user has just done.

use leptos::{prelude::*, task::spawn_local};
use serde::{Deserialize, Serialize};
use tpu_leptos::AuthError;

use crate::{Site, browser, functions::current_build, text::Text};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    Copied,
    NotCopied,
    Renewed,
    Saved,
    Ended,
    EndedOthers,
    StillWaiting,
    Failed(AuthError),
}

impl Notice {
    pub fn message(self, text: &Text) -> String {
        match self {
            Self::Copied => text.copied.into(),
            Self::NotCopied => text.not_copied.into(),
            Self::Renewed => text.renewed.into(),
            Self::Saved => text.saved.into(),
            Self::Ended => text.ended.into(),
            Self::EndedOthers => text.ended_others.into(),
            Self::StillWaiting => text.still_waiting.into(),
            Self::Failed(error) => text.describe(error).in_one_line(),
        }
    }

    /// Returns `success` or the failure. It treats `NotFound` as success, because the session that
    /// the user wanted to end is already gone.
    pub fn for_result<T>(result: &Result<T, AuthError>, success: Self) -> Self {
        match result {
            Ok(_) | Err(AuthError::NotFound) => success,
            Err(error) => Self::Failed(*error),
        }
    }
}

/// Returns the signal that holds the current notice. The layout provides it.
pub fn use_notice() -> RwSignal<Option<Notice>> {
    expect_context()
}

/// Calls [`recover`] from a view whose data could not be loaded. It does nothing on the server.
pub fn recover_from_failed_load(error: AuthError) {
    let site = Site::current();
    Effect::new(move || recover(error, &site));
}

/// Reloads the page if a reload can help with this error.
pub fn recover(error: AuthError, site: &Site) {
    match error {
        // An allow list has refused the user. On a reload, the server sends a page that explains
        // this.
        AuthError::NotAllowed => browser::reload(),
        // The server may have been updated, so that this tab no longer understands it.
        AuthError::Unreadable => spawn_local(reload_if_outdated(site.build.clone())),
        _ => {}
    }
}

async fn reload_if_outdated(page_build: String) {
    let Ok(server_build) = current_build().await else {
        return;
    };
    if server_build != page_build {
        browser::reload();
    }
}
