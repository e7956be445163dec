//! Everything that touches the window. None of it runs on the server.
//!
//! A browser that refuses one of these calls loses a nicety, so their errors are dropped.

use leptos::{prelude::*, web_sys::Event};
use wasm_bindgen::{JsCast, JsValue, closure::Closure};
use web_sys::{BroadcastChannel, HtmlElement, MessageEvent, PageTransitionEvent};

use crate::{
    portal::{Notice, Portal},
    problem::Problem,
};

thread_local! {
    static TABS: Option<BroadcastChannel> = BroadcastChannel::new("tpu-portal").ok();
}

/// Keeps this tab in step with the other tabs, the network and the server.
pub fn keep_in_step(portal: Portal) {
    let on_event = Closure::<dyn Fn(Event)>::new(move |event: Event| match &*event.type_() {
        "offline" => portal.report(Problem::Offline),
        // The Back button may restore a page as it was before a logout.
        "pageshow" if event.unchecked_ref::<PageTransitionEvent>().persisted() => {
            portal.set_account(None);
            reload();
        }
        "pageshow" => {}
        "visibilitychange" if document().hidden() => {}
        "message" => match event.unchecked_ref::<MessageEvent>().data().as_string() {
            None => portal.set_account(None),
            Some(theirs) if theirs != shown_user(portal) => portal.recheck(false),
            Some(_) => {}
        },
        kind => {
            if kind == "online" {
                portal.notice.set(None);
            }
            if portal.is_signed_in() {
                portal.recheck(false);
            }
        }
    });
    let on_event = on_event.into_js_value().unchecked_into();
    for kind in ["offline", "online", "pageshow", "visibilitychange", "focus"] {
        let _ = window().add_event_listener_with_callback(kind, &on_event);
    }
    TABS.with(|tabs| tabs.iter().for_each(|tabs| tabs.set_onmessage(Some(&on_event))));
    // This page may be where a sign-in, or a logout without the wasm, has just landed.
    tell_other_tabs(&shown_user(portal).into());
    portal.is_hydrated.set(true);
}

pub fn announce_logout() {
    tell_other_tabs(&JsValue::NULL);
}

fn tell_other_tabs(message: &JsValue) {
    TABS.with(|tabs| tabs.as_ref().map(|tabs| tabs.post_message(message)));
}

fn shown_user(portal: Portal) -> String {
    portal.user_id.get_untracked().unwrap_or_default()
}

pub fn go_to(url: &str) {
    let _ = window().location().assign(url);
}

pub fn reload() {
    let _ = window().location().reload();
}

pub fn focus_heading() {
    if let Ok(Some(heading)) = document().query_selector("h1") {
        let _ = heading.unchecked_into::<HtmlElement>().focus();
    }
}

pub fn copy(portal: Portal, value: &str) {
    portal.notice.set(None);
    let say =
        |words: &'static str| Closure::once(move |_| portal.notice.set(Some(Notice::Said(words))));
    let (copied, failed) = (say(portal.text.copied), say(portal.text.not_copied));
    let _ = window().navigator().clipboard().write_text(value).then2(&copied, &failed);
    copied.forget();
    failed.forget();
}
