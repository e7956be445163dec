//! Remembers across a page load that this tab has started a logout.
//!
//! It stores a note with the start time in `sessionStorage`, which belongs to one tab.

use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::js_sys::{Date, Object, Reflect};

use super::property;

const STORAGE_KEY: &str = "tpu-logout-started";
/// A note older than this is ignored, because it is not related to this page load.
const LIFETIME_MILLISECONDS: f64 = 60_000.0;

/// The values of `performance.navigation.type` for the Reload and the Back or Forward buttons:
/// <https://www.w3.org/TR/navigation-timing/#sec-navigation-info-interface>.
const TYPE_RELOAD: f64 = 1.0;
const TYPE_BACK_FORWARD: f64 = 2.0;

pub fn remember() {
    let _ = Reflect::set(&storage(), &STORAGE_KEY.into(), &Date::now().into());
}

pub fn forget() {
    let _ = Reflect::delete_property(storage().unchecked_ref::<Object>(), &STORAGE_KEY.into());
}

/// Tells whether Reload or Back has loaded this page in the middle of a logout. A logout that
/// reaches its end loads the next page by a redirect instead.
pub fn was_interrupted() -> bool {
    // With no note this is NaN, and the comparison is false.
    let started_at = property(&storage(), STORAGE_KEY).unchecked_into_f64();
    let is_recent = Date::now() - started_at < LIFETIME_MILLISECONDS;

    let performance = property(&window(), "performance");
    let navigation = property(&performance, "navigation");
    let navigation_type = property(&navigation, "type").as_f64();

    is_recent && matches!(navigation_type, Some(TYPE_RELOAD | TYPE_BACK_FORWARD))
}

/// Returns `sessionStorage`, or `undefined` if the browser blocks storage. No note is kept in such
/// a browser.
fn storage() -> JsValue {
    property(&window(), "sessionStorage")
}
