//! Notices an ended session as soon as any request of the page gets status 401.
//!
//! Leptos has no hook for the responses to an app's own server functions, so this wraps
//! `window.fetch`. For its callers, `fetch` must behave exactly as before.

use leptos::{prelude::*, server_fn::ServerFn};
use wasm_bindgen::{JsCast, JsError, JsValue, closure::Closure};
use web_sys::{
    Response,
    js_sys::{Array, Function, Object, Promise, Proxy, Reflect},
};

use super::{after_effects, property};
use crate::{AuthContext, CurrentUser};

/// The handler ("trap") that a JavaScript `Proxy` runs for each call of the function that it wraps.
/// It gets the function, `this` and the arguments.
type ApplyTrap = dyn Fn(Function, JsValue, Array) -> Result<Promise, JsValue>;

/// Replaces `window.fetch` with a `Proxy`, which keeps the function's name and other properties.
pub fn recheck_after_every_401(auth: AuthContext) {
    let fetch = property(&window(), "fetch");
    if !fetch.is_function() {
        return;
    }

    let pass_on =
        Closure::<dyn FnMut(JsValue) -> Result<JsValue, JsError>>::new(move |response: JsValue| {
            if is_unexpected_401(&response) {
                // The recheck runs later, so that a failure in it cannot reject the promise that
                // the caller of `fetch` has got.
                after_effects(move || auth.recheck_if_signed_in());
            }
            Ok(response)
        });

    // The caller gets the promise that `then` returns, which fails whenever the request fails.
    // If the caller does not handle that, the browser reports `unhandledrejection` as usual.
    let apply = Closure::<ApplyTrap>::new(move |fetch: Function, this: JsValue, arguments| {
        let result = Reflect::apply(&fetch, &this, &arguments)?;
        let response: Promise = Promise::resolve(&result).unchecked_into();
        Ok(response.then_map(&pass_on).unchecked_into())
    });

    let traps = Object::new();
    let _ = Reflect::set(&traps, &"apply".into(), &apply.into_js_value());
    let _ = Reflect::set(&window(), &"fetch".into(), &Proxy::new(&fetch, &traps));
}

/// Ignores a 401 from `current_user`. A recheck of who is signed in calls that server function, so
/// each recheck would otherwise start another.
fn is_unexpected_401(response: &JsValue) -> bool {
    let Some(response) = response.dyn_ref::<Response>() else {
        return false;
    };
    response.status() == 401 && !response.url().ends_with(CurrentUser::PATH)
}
