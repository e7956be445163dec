//! Everything that touches the window. None of it runs on the server.
//!
//! A browser that refuses one of these calls leaves us nothing to do, so their errors are dropped.

use std::time::Duration;

use leptos::{prelude::*, server_fn::ServerFn, web_sys::Event};
use wasm_bindgen::{JsCast, JsValue, closure::Closure};
use web_sys::{
    BroadcastChannel, MessageEvent, PageTransitionEvent, Response,
    js_sys::{Function, Promise, Reflect},
};

use crate::{AuthContext, CurrentUser};

thread_local! {
    /// A message is `null` for a logout, or else the id of the user that a new page shows.
    static TABS: Option<BroadcastChannel> = BroadcastChannel::new("tpu-portal").ok();
}

pub fn keep_in_step(auth: AuthContext) {
    let shown = move || {
        untrack(|| auth.user_id())
            .map(|id| id.to_string())
            .unwrap_or_default()
    };
    let on_event = Closure::<dyn Fn(Event)>::new(move |event: Event| match &*event.type_() {
        // The Back button may restore a page as it was before a logout.
        "pageshow" if event.unchecked_ref::<PageTransitionEvent>().persisted() => {
            hide_page();
            let _ = window().location().reload();
        }
        "message" => match event.unchecked_ref::<MessageEvent>().data().as_string() {
            None => auth.set_user(None),
            Some(theirs) if theirs != shown() => auth.recheck(),
            Some(_) => {}
        },
        "online" | "visibilitychange" | "focus" if !document().hidden() && !shown().is_empty() => {
            auth.recheck();
        }
        _ => {}
    });
    let on_event = on_event.into_js_value().unchecked_into();
    for kind in ["online", "pageshow", "visibilitychange", "focus"] {
        let _ = window().add_event_listener_with_callback(kind, &on_event);
    }
    TABS.with(|tabs| {
        tabs.iter()
            .for_each(|tabs| tabs.set_onmessage(Some(&on_event)))
    });
    // This page may be where a sign-in, or a logout without the wasm, has just landed.
    tell_other_tabs(&shown().into());
}

/// Leptos has no hook for the replies of an app's own server functions, so this wraps `fetch`.
pub fn recheck_after_every_401(auth: AuthContext) {
    let Ok(fetch) = Reflect::get(&window(), &"fetch".into()).map(Function::from) else {
        return;
    };
    let on_reply = Closure::<dyn FnMut(JsValue)>::new(move |reply: JsValue| {
        let reply: Response = reply.unchecked_into();
        let is_own_check = reply.url().ends_with(CurrentUser::PATH);
        if reply.status() == 401 && !is_own_check && untrack(|| auth.user_id()).is_some() {
            auth.recheck();
        }
    });
    // The caller hears of a failure from the promise that it gets.
    let on_failure = Closure::<dyn FnMut(JsValue)>::new(drop);
    let watched = Closure::<dyn Fn(JsValue, JsValue) -> Result<Promise, JsValue>>::new(
        move |request: JsValue, options: JsValue| {
            let reply: Promise = fetch.call2(&window(), &request, &options)?.unchecked_into();
            let _ = reply.then2(&on_reply, &on_failure);
            Ok(reply)
        },
    );
    let _ = Reflect::set(&window(), &"fetch".into(), &watched.into_js_value());
}

pub fn announce_logout() {
    tell_other_tabs(&JsValue::NULL);
}

fn tell_other_tabs(message: &JsValue) {
    TABS.with(|tabs| tabs.as_ref().map(|tabs| tabs.post_message(message)));
}

/// Runs once the router and the effects have settled. A change of the history by them could
/// otherwise cancel a navigation that we have started.
pub fn after_effects(then: impl FnOnce() + 'static) {
    set_timeout(then, Duration::ZERO);
}

pub fn is_in_a_frame() -> bool {
    !window().top().is_ok_and(|top| top == Some(window()))
}

pub fn go_to(url: String) {
    after_effects(move || drop(window().location().assign(&url)));
}

/// Leaves a page that the router has nothing to show for, and drops it from the history.
pub fn sign_in(login_path: &str) {
    hide_page();
    let url = login_path.to_owned();
    after_effects(move || drop(window().location().replace(&url)));
}

fn hide_page() {
    let _ = document()
        .body()
        .map(|body| body.style().set_property("display", "none"));
}
