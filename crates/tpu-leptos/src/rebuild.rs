use leptos::{either::Either, prelude::*};

/// Shows `view`, and builds all of its elements again whenever a signal that it reads changes.
///
/// Leptos normally keeps the elements, and writes the new text into the old text nodes. A browser's
/// translator has replaced those nodes with its own, so the page would still show the old text.
///
/// The view must have elements at its top level, not bare text. Keep a control outside it if the
/// control must keep the keyboard focus.
///
/// ```
/// use leptos::prelude::*;
/// use tpu_leptos::rebuild_on_change;
///
/// #[component]
/// fn Status(text: Signal<String>) -> impl IntoView {
///     rebuild_on_change(move || view! { <p>{text.get()}</p> }.into_any())
/// }
/// ```
pub fn rebuild_on_change(view: impl FnMut() -> AnyView + Send + 'static) -> impl IntoView {
    // The box hides the closure's type, so the wasm has one copy of `alternate_sides`, not one for
    // each caller.
    alternate_sides(Box::new(view))
}

/// Returns `Left` and `Right` alternately. When an `Either` changes its variant, Leptos builds new
/// elements and reuses none.
fn alternate_sides(mut view: Box<dyn FnMut() -> AnyView + Send>) -> impl IntoView {
    let mut is_left = false;
    move || {
        is_left = !is_left;
        if is_left {
            Either::Left(view())
        } else {
            Either::Right(view())
        }
    }
}
