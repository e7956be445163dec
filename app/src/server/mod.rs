//! The half of the app that only the server has.

mod device_name;
mod document;
mod moment;
pub mod present;

use std::sync::{Arc, OnceLock};

pub use device_name::device_name;
pub use document::{Content, Links, document};
use leptos::prelude::expect_context;
use tpu_auth::{SignedIn, Visitor};

use crate::{problem::Problem, text::Language};

/// Who is calling a server function. The server provides it as context.
#[derive(Clone)]
pub struct Caller {
    pub visitor: Visitor,
    pub language: Language,
    pub build: Arc<str>,
    /// Where a browser without the wasm goes after the call, or after trying again.
    pub next_page: Arc<OnceLock<String>>,
}

impl Caller {
    pub(crate) fn current() -> Self {
        expect_context()
    }

    pub(crate) async fn signed_in(&self) -> Result<SignedIn, Problem> {
        self.visitor.signed_in().await?.ok_or(Problem::SignedOut)
    }

    pub(crate) fn then_show(&self, path: &str) {
        self.next_page.get_or_init(|| path.into());
    }
}
