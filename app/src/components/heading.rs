use leptos::prelude::*;
use leptos_meta::Title;

use super::layout::use_is_hydrated;
use crate::{browser, site::use_text};

/// Sets a page's title, and shows its `<h1>`.
///
/// After a navigation without a page load, the heading takes the keyboard focus, so that screen
/// readers read it aloud.
#[component]
pub fn Heading(
    title: &'static str,
    /// A person's name to show in place of the title. It is marked as not to be translated.
    #[prop(optional)]
    name: Option<String>,
) -> impl IntoView {
    if use_is_hydrated().get_untracked() {
        request_animation_frame(browser::focus_heading);
    }

    let translate = name.is_some().then_some("no");
    let heading = name.unwrap_or_else(|| title.into());
    view! {
        <Title text=[title, use_text().portal].join(" · ") />
        <h1 tabindex="-1" translate=translate>{heading}</h1>
    }
}
