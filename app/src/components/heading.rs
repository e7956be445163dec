use leptos::prelude::*;
use leptos_meta::Title;

use super::layout::use_is_hydrated;
use crate::{browser, site::use_text};

/// A page's title and `h1`. When it replaces another, it takes the focus, so that screen readers
/// follow.
#[component]
pub fn Heading(
    title: &'static str,
    /// What the `h1` says, if not the title.
    #[prop(optional)]
    words: Option<String>,
) -> impl IntoView {
    if use_is_hydrated().get_untracked() {
        request_animation_frame(browser::focus_heading);
    }
    view! {
        <Title text=[title, use_text().portal].join(" · ") />
        <h1 tabindex="-1">{words.unwrap_or_else(|| title.into())}</h1>
    }
}
