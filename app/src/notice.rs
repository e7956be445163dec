//! The one line that reports on what the user has just done.

use leptos::{prelude::*, server_fn::ServerFn, task::spawn_local};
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
    Failed(AuthError),
}

impl Notice {
    pub fn words(self, text: &Text) -> String {
        match self {
            Self::Copied => text.copied.into(),
            Self::NotCopied => text.not_copied.into(),
            Self::Renewed => text.renewed.into(),
            Self::Saved => text.saved.into(),
            Self::Ended => text.ended.into(),
            Self::EndedOthers => text.ended_others.into(),
            Self::Failed(error) => text.describe(error).join(". "),
        }
    }

    /// `success`, unless the action has failed. What was to be ended and is not found has ended.
    pub fn of<T>(outcome: &Result<T, AuthError>, success: Self) -> Self {
        match outcome {
            Ok(_) | Err(AuthError::NotFound) => success,
            Err(error) => Self::Failed(*error),
        }
    }
}

pub fn use_notice() -> RwSignal<Option<Notice>> {
    expect_context()
}

/// An action whose outcome is announced.
pub fn announced_action<F>(success: Notice) -> ServerAction<F>
where
    F: ServerFn<Error = AuthError, Output: Send + Sync> + Clone + Send + Sync + 'static,
{
    let action = ServerAction::<F>::new();
    let (notice, site) = (use_notice(), Site::current());
    Effect::new(move || {
        let outcome = action
            .value()
            .read()
            .as_ref()
            .map(|it| Notice::of(it, success));
        if action.pending().get() {
            notice.set(None);
        } else if let Some(outcome) = outcome {
            notice.set(Some(outcome));
            if let Notice::Failed(error) = outcome {
                recover(error, &site);
            }
        }
    });
    action
}

/// For data that could not be loaded.
pub fn recover_from_load(error: AuthError) {
    let site = Site::current();
    Effect::new(move || recover(error, &site));
}

/// Does what a failed call asks of the page, beyond telling the user.
pub fn recover(error: AuthError, site: &Site) {
    match error {
        // The server has a page for this.
        AuthError::NotAllowed => browser::reload(),
        AuthError::Unreadable => {
            let ours = site.build.clone();
            spawn_local(async move {
                if current_build().await.is_ok_and(|theirs| theirs != ours) {
                    browser::reload();
                }
            });
        }
        _ => {}
    }
}
