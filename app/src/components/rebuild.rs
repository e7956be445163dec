//! Keeps a page up to date after the browser has translated it.
//!
//! When data changes, Leptos keeps the elements and writes the new text into the old text nodes. A
//! browser's translator has replaced those nodes with its own, so the page would still show the old
//! text. New elements have no such problem, and the translator translates them too.

use leptos::{either::Either, prelude::*};

/// Shows `view`, and builds all of its elements again whenever a signal that it reads changes.
///
/// Use it for every view whose text changes. The view must have elements at its top level, not
/// bare text. Keep a control outside it if the control must keep the keyboard focus.
pub fn rebuild_on_change(view: impl Fn() -> AnyView + Send + 'static) -> impl IntoView {
    // The box hides the closure's type, so the wasm has one copy of `alternate_sides`, not one for
    // each caller.
    alternate_sides(Box::new(view))
}

/// Returns `Left` and `Right` alternately. When an `Either` changes its variant, Leptos builds new
/// elements and reuses none.
fn alternate_sides(view: Box<dyn Fn() -> AnyView + Send>) -> impl IntoView {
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
