//! Lets the browser handle links and forms itself when the wasm has failed.
//!
//! Leptos cancels a click on a link, and the sending of a form, in order to do that work itself.
//! Its listeners remain after a panic, so they would cancel every click and then do nothing. Such
//! panics are common. Hydration, in which the wasm attaches itself to the server's HTML, fails if a
//! translator or a browser extension has changed the page.

use std::cell::{Cell, RefCell};

use leptos::prelude::*;
use wasm_bindgen::{JsCast, closure::Closure};
use web_sys::{Element, Event, js_sys::WebAssembly::RuntimeError};

use super::property;

/// Selects the elements that leave the page when they are clicked.
const LINKS_AND_SUBMIT_BUTTONS: &str = "a[href], form [type=submit], form button:not([type])";

thread_local! {
    static HAS_CRASHED: Cell<bool> = const { Cell::new(false) };
    /// The path and query of the last page that was rendered.
    static SHOWN_ADDRESS: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Starts to watch for a failure. Call it while the view is built, which is before hydration.
///
/// The listeners use no signal, because a panic may leave the locks inside Leptos's signals held.
pub fn install() {
    SHOWN_ADDRESS.set(current_address());
    listen_first("error", note_crash);
    listen_first("unhandledrejection", note_crash);

    let is_hydration_unfinished = hydration_check();
    let has_failed = move || HAS_CRASHED.get() || is_hydration_unfinished();

    intercept_links_and_forms({
        let has_failed = has_failed.clone();
        move |event| {
            if has_failed() {
                // No listener of Leptos sees the event now, so the browser handles it.
                event.stop_immediate_propagation();
            }
        }
    });

    // Back and Forward may lead to a URL that Leptos's router has shown without a page load. The
    // browser then loads nothing, and expects the router to show that page again. After a failure
    // the router cannot do that, so we load the page from the server.
    listen_first("popstate", move |event| {
        if has_failed() {
            event.stop_immediate_propagation();
            load_page_if_address_changed();
        }
    });
}

/// Records that the wasm has crashed. The error still goes on to the console.
///
/// A panic or a lack of memory stops the wasm with a "trap", which the browser reports as a
/// `WebAssembly.RuntimeError`. So this needs no panic hook, and does not replace the app's own
/// hook.
fn note_crash(event: Event) {
    // An `error` event has the property `error`, and `unhandledrejection` has `reason`.
    let is_trap = ["error", "reason"]
        .iter()
        .any(|name| property(&event, name).is_instance_of::<RuntimeError>());

    if is_trap && !HAS_CRASHED.get() {
        HAS_CRASHED.set(true);
        SHOWN_ADDRESS.set(current_address());
    }
}

/// Returns a function that tells whether hydration is still unfinished. An exception from
/// JavaScript can stop hydration without a panic.
#[cfg(feature = "hydrate")]
fn hydration_check() -> impl Fn() -> bool + Clone {
    let context = Owner::current_shared_context();
    move || {
        context
            .as_ref()
            .is_some_and(|context| context.during_hydration())
    }
}

#[cfg(not(feature = "hydrate"))]
fn hydration_check() -> impl Fn() -> bool + Clone {
    || false
}

/// Reloads only if the path or the query has changed. A link to a `#fragment` of the same page also
/// causes `popstate`, and needs no page load.
fn load_page_if_address_changed() {
    let address = current_address();
    if SHOWN_ADDRESS.with_borrow(|shown| *shown != address) {
        let _ = window().location().reload();
    }
}

fn current_address() -> String {
    let location = window().location();
    let path = location.pathname().unwrap_or_default();
    let query = location.search().unwrap_or_default();
    path + &query
}

/// Calls `listener` for each `event_name` event on the window or inside it, before other listeners.
/// This is the capture phase: <https://dom.spec.whatwg.org/#introduction-to-dom-events>.
fn listen_first(event_name: &str, listener: impl Fn(Event) + 'static) {
    let listener = Closure::<dyn Fn(Event)>::new(listener).into_js_value();
    let use_capture = true;
    let _ = window().add_event_listener_with_callback_and_bool(
        event_name,
        listener.unchecked_ref(),
        use_capture,
    );
}

/// Calls `listener` when the user follows a link or sends a form, before any other listener.
fn intercept_links_and_forms(listener: impl Fn(Event) + Clone + 'static) {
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
