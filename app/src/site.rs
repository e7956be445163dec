//! What the pages need to know about the request and the settings.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    notice::Notice,
    text::{Language, Text},
};

/// The server provides this as Leptos context for each request.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Site {
    pub language: Language,
    /// The version of the assets that this page was rendered with.
    pub build: String,
    pub is_demo: bool,
    pub has_study_card: bool,
    /// Whether users may choose to stay signed in after they close the browser.
    pub asks_to_remember: bool,
    /// The result of the form that has led to this page, if it was sent without the wasm.
    pub notice: Option<Notice>,
}

impl Site {
    /// On the server this writes the `Site` into the page's HTML. In the wasm it reads the `Site`
    /// from there, and provides it as context.
    pub(crate) fn share_with_wasm() {
        let site = SharedValue::new(Self::current).into_inner();
        provide_context(site);
    }

    /// Returns the context. At start-up Leptos renders the app with no request, to list its routes,
    /// and then this returns the default.
    pub(crate) fn current() -> Self {
        use_context().unwrap_or_default()
    }
}

/// Returns the language that the page was rendered in.
///
/// Pass it to a server function that returns text. The request's own language may differ, because
/// another tab may have changed it since. A tab from before an update passes none.
pub(crate) fn use_language() -> Option<Language> {
    with_context(|site: &Site| site.language)
}

/// Returns the interface's text in the reader's language.
pub(crate) fn use_text() -> &'static Text {
    use_language().unwrap_or_default().text()
}
