//! The code that uses the browser's APIs. None of it runs on the server.
//!
//! Errors of these APIs are ignored. If a browser refuses a call, nothing else could be done.

pub mod fallback;
pub mod fetch;
pub mod tabs;
pub mod unfinished_logout;

use std::time::Duration;

use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue, closure::Closure};
use web_sys::{Element, Event, HtmlFormElement, js_sys::Reflect};

/// Selects the elements that leave the page when they are clicked.
const LINKS_AND_SUBMIT_BUTTONS: &str = "a[href], form [type=submit], form button:not([type])";

/// Opens `url` with a full page load.
pub fn go_to(url: String) {
    after_effects(move || {
        let _ = window().location().assign(&url);
    });
}

/// Hides the page, and replaces it with `url` in the browser's history. The Back button then skips
/// this page.
pub fn replace_page(url: String) {
    hide_page();
    after_effects(move || {
        let _ = window().location().replace(&url);
    });
}

/// Sends an empty form to `path`, as a page without the wasm would.
pub fn post_to(path: &'static str) {
    after_effects(move || {
        let _ = submit_new_form(path);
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

/// Calls `listener` for each `event_name` event on the window or inside it, before other listeners.
/// This is the capture phase: <https://dom.spec.whatwg.org/#introduction-to-dom-events>.
pub fn listen_first(event_name: &str, listener: impl Fn(Event) + 'static) {
    let listener = Closure::<dyn Fn(Event)>::new(listener).into_js_value();
    let use_capture = true;
    let _ = window().add_event_listener_with_callback_and_bool(
        event_name,
        listener.unchecked_ref(),
        use_capture,
    );
}

/// Calls `listener` when the user follows a link or sends a form, before any other listener.
pub fn intercept_links_and_forms(listener: impl Fn(Event) + Clone + 'static) {
    listen_first("submit", listener.clone());
    listen_first("click", move |event| {
        if is_on_link_or_submit_button(&event) {
            listener(event);
        }
    });
}

fn is_on_link_or_submit_button(event: &Event) -> bool {
    let Some(target) = event.target() else {
        return false;
    };
    let Some(element) = target.dyn_ref::<Element>() else {
        return false;
    };
    matches!(element.closest(LINKS_AND_SUBMIT_BUTTONS), Ok(Some(_)))
}

fn submit_new_form(path: &str) -> Result<(), JsValue> {
    let form: HtmlFormElement = document().create_element("form")?.unchecked_into();
    form.set_attribute("method", "post")?;
    form.set_attribute("action", path)?;

    // A browser sends only a form that is part of the document.
    if let Some(body) = document().body() {
        body.append_child(&form)?;
    }
    form.submit()
}

fn hide_page() {
    if let Some(body) = document().body() {
        let _ = body.style().set_property("display", "none");
    }
}

/// Reads a property of a JavaScript object. The result is `undefined` if that fails.
fn property(object: &JsValue, name: &str) -> JsValue {
    Reflect::get(object, &name.into()).unwrap_or(JsValue::UNDEFINED)
}
