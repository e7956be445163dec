//! What stands in for data that is on its way, or could not be had.

use leptos::prelude::*;
use tpu_leptos::{AuthError, use_auth};

use crate::{Site, notice::recover, site::use_text};

#[component]
pub fn Loading() -> impl IntoView {
    view! { <p class="placeholder">{use_text().loading}</p> }
}

/// Shows `children`, and follows up on the error: an ended sign-in clears the page, for instance.
#[component]
pub fn LoadFailure(error: AuthError, children: Children) -> impl IntoView {
    let (auth, site) = (use_auth(), Site::current());
    Effect::new(move || recover(error, Some(auth), &site));
    children()
}
