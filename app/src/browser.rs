//! The code that uses the browser's APIs. None of it runs on the server.
//!
//! The page works without any of these calls, so their errors are ignored.

use leptos::{prelude::*, task::spawn_local};
use wasm_bindgen::JsCast;
use web_sys::{HtmlElement, js_sys::futures::JsFuture};

pub fn reload() {
    let _ = window().location().reload();
}

pub fn focus_heading() {
    if let Ok(Some(heading)) = document().query_selector("h1") {
        let _ = heading.unchecked_into::<HtmlElement>().focus();
    }
}

/// Copies `value` to the clipboard, and then tells `report` whether that has worked.
pub fn copy(value: &str, report: impl FnOnce(bool) + 'static) {
    // A browser has no clipboard API on a page that it does not consider secure.
    let clipboard = window().navigator().clipboard();
    if clipboard.is_undefined() {
        report(false);
        return;
    }

    let writing = JsFuture::from(clipboard.write_text(value));
    spawn_local(async move {
        let is_copied = writing.await.is_ok();
        report(is_copied);
    });
}
