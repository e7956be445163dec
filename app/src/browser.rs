//! Everything that touches the window. None of it runs on the server.
//!
//! A browser that refuses one of these calls loses a nicety, so their errors are dropped.

use leptos::prelude::*;
use wasm_bindgen::{JsCast, closure::Closure};
use web_sys::HtmlElement;

pub fn reload() {
    let _ = window().location().reload();
}

pub fn focus_heading() {
    if let Ok(Some(heading)) = document().query_selector("h1") {
        let _ = heading.unchecked_into::<HtmlElement>().focus();
    }
}

/// Tells `report` whether it has worked.
pub fn copy(value: &str, report: impl Fn(bool) + Copy + 'static) {
    let say = |is_copied: bool| Closure::once(move |_| report(is_copied));
    let (copied, failed) = (say(true), say(false));
    let _ = window()
        .navigator()
        .clipboard()
        .write_text(value)
        .then2(&copied, &failed);
    copied.forget();
    failed.forget();
}
