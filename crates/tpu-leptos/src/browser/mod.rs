//! The code that uses the browser's APIs. None of it runs on the server.
//!
//! Errors of these APIs are ignored. If a browser refuses a call, nothing else could be done.

pub mod fallback;
pub mod fetch;
pub mod tabs;

use std::time::Duration;

use leptos::prelude::*;
use wasm_bindgen::JsValue;
use web_sys::js_sys::Reflect;

/// Opens `url` with a full page load.
pub fn go_to(url: String) {
    after_effects(move || {
        let _ = window().location().assign(&url);
    });
}

/// Replaces the page with `url` in the browser's history. The Back button then skips this page.
pub fn replace_page(url: String) {
    after_effects(move || {
        let _ = window().location().replace(&url);
    });
}

/// Runs `action` once the router and the effects have finished their work. If they changed the
/// history after `action` had started a navigation, the browser would cancel that navigation.
pub fn after_effects(action: impl FnOnce() + 'static) {
    set_timeout(action, Duration::ZERO);
}

pub fn is_in_a_frame() -> bool {
    let is_top_window = window().top().is_ok_and(|top| top == Some(window()));
    !is_top_window
}

pub fn hide_page() {
    if let Some(body) = document().body() {
        let _ = body.style().set_property("display", "none");
    }
}

/// Reads a property of a JavaScript object. The result is `undefined` if that fails.
fn property(object: &JsValue, name: &str) -> JsValue {
    Reflect::get(object, &name.into()).unwrap_or(JsValue::UNDEFINED)
}
