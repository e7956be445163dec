//! Keeps the user that this tab shows up to date with the other tabs and with the server.

use leptos::{ev, prelude::*};
use wasm_bindgen::{JsCast, JsValue, closure::Closure};
use web_sys::{BroadcastChannel, MessageEvent};

use super::hide_page;
use crate::AuthContext;

thread_local! {
    /// The channel to the app's other tabs. Safari has none before version 15.4.
    ///
    /// A message is `null` after a logout. Otherwise it comes from a page that has just loaded,
    /// and is the id of that page's user, or an empty string if the page has no user.
    static CHANNEL: Option<BroadcastChannel> = BroadcastChannel::new("tpu-portal").ok();
}

pub fn keep_user_up_to_date(auth: AuthContext) {
    listen_to_other_tabs(auth);
    recheck_when_user_returns(auth);
    reload_when_restored_from_cache();

    // Tells the other tabs who is signed in. This page may be the first one after a sign-in, or
    // after a logout without the wasm, which those tabs have not seen.
    broadcast(&shown_user_id(auth).into());
}

pub fn announce_logout() {
    broadcast(&JsValue::NULL);
}

fn listen_to_other_tabs(auth: AuthContext) {
    let on_message = Closure::<dyn Fn(MessageEvent)>::new(move |message: MessageEvent| {
        let Some(their_user_id) = message.data().as_string() else {
            auth.set_user(None);
            return;
        };
        if their_user_id != shown_user_id(auth) {
            auth.recheck();
        }
    });

    let on_message = on_message.into_js_value();
    CHANNEL.with(|channel| {
        if let Some(channel) = channel {
            channel.set_onmessage(Some(on_message.unchecked_ref()));
        }
    });
}

/// The session may have ended while the tab was hidden or offline.
fn recheck_when_user_returns(auth: AuthContext) {
    for event_name in ["online", "visibilitychange", "focus"] {
        window_event_listener_untyped(event_name, move |_| {
            if !document().hidden() {
                auth.recheck_if_signed_in();
            }
        });
    }
}

/// The Back button may restore a page from the back/forward cache, as it was before a logout.
fn reload_when_restored_from_cache() {
    window_event_listener(ev::pageshow, |event| {
        if event.persisted() {
            hide_page();
            let _ = window().location().reload();
        }
    });
}

fn shown_user_id(auth: AuthContext) -> String {
    match auth.user_id_untracked() {
        Some(user_id) => user_id.to_string(),
        None => String::new(),
    }
}

fn broadcast(message: &JsValue) {
    CHANNEL.with(|channel| {
        if let Some(channel) = channel {
            let _ = channel.post_message(message);
        }
    });
}
