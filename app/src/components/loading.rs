use leptos::prelude::*;

use crate::site::use_text;

/// Stands in for data that is on its way.
#[component]
pub fn Loading() -> impl IntoView {
    view! { <p class="placeholder">{use_text().loading}</p> }
}
