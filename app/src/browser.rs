//! Everything that touches the window. None of it runs on the server.
//!
//! A browser that refuses one of these calls loses a nicety, so their errors are dropped.

use leptos::prelude::*;
use wasm_bindgen::{JsCast, closure::Closure};
use web_sys::HtmlElement;

use crate::notice::Notice;

pub fn reload() {
    let _ = window().location().reload();
}

pub fn focus_heading() {
    if let Ok(Some(heading)) = document().query_selector("h1") {
        let _ = heading.unchecked_into::<HtmlElement>().focus();
    }
}

pub fn copy(value: &str, notice: RwSignal<Option<Notice>>) {
    notice.set(None);
    let say = |outcome: Notice| Closure::once(move |_| notice.set(Some(outcome)));
    let (copied, failed) = (say(Notice::Copied), say(Notice::NotCopied));
    let _ = window().navigator().clipboard().write_text(value).then2(&copied, &failed);
    copied.forget();
    failed.forget();
}
