//! Keeps a translated page true when its data changes.
//!
//! When data changes, Leptos keeps the elements and writes the new text into the old text nodes.
//! A browser's translator has replaced those nodes with its own, so the page would go on showing
//! the old text. New elements have no such problem, and the translator translates them in turn.

use leptos::{either::Either, prelude::*};

/// Shows `view`, and builds all of its elements anew whenever a signal that it reads changes.
///
/// Use it for every view whose text changes. The view must have elements at its top level, not
/// bare text. Keep a control outside it if the control must keep the keyboard focus.
pub fn rebuild_on_change(view: impl Fn() -> AnyView + Send + 'static) -> impl IntoView {
    // With a box, the wasm has the code below once and not for every caller.
    alternate_sides(Box::new(view))
}

/// Leptos reuses nothing when an `Either` changes sides, so each run takes the other side.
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
