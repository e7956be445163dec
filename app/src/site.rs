use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    notice::Notice,
    text::{Language, Text},
};

/// What the layout needs to know of the request and the settings. The server provides it as context.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Site {
    pub language: Language,
    pub build: String,
    pub is_demo: bool,
    pub has_study_card: bool,
    /// Whether students choose if they stay signed in.
    pub asks_to_remember: bool,
    /// What a plain form has left for this page to say.
    pub notice: Option<Notice>,
}

impl Site {
    /// Passes the server's context on to the wasm.
    pub(crate) fn share() {
        provide_context(SharedValue::new(Self::current).into_inner());
    }

    /// There is none while Leptos only lists the routes.
    pub(crate) fn current() -> Self {
        use_context().unwrap_or_default()
    }
}

pub(crate) fn use_text() -> &'static Text {
    with_context(|site: &Site| site.language)
        .unwrap_or_default()
        .text()
}
