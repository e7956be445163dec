use leptos::prelude::*;

use crate::site::use_text;

/// Shows a spinner in place of data that is still loading.
#[component]
pub fn Loading() -> impl IntoView {
    view! { <p class="placeholder">{use_text().loading}</p> }
}
