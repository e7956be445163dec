//! Builds the URLs that the browser is sent to.

use leptos::prelude::*;
use leptos_router::location::{Location, Url};

use crate::LOGIN_PATH;

/// Returns the path, query and fragment of the router's current page. It is reactive.
pub fn address_of(location: &Location) -> String {
    let mut address = location.pathname.get();

    let query = location.search.get();
    let query = query.trim_start_matches('?');
    if !query.is_empty() {
        address.push('?');
        address.push_str(query);
    }

    address + &location.hash.get()
}

/// Returns the URL that starts a sign-in, and works without the wasm.
///
/// The wasm builds it too, so it cannot come from `tpu-auth`, which runs only on a server.
pub fn login_path(return_to: Option<&str>, remember: bool) -> String {
    let mut link = LOGIN_PATH.to_owned();

    if let Some(page) = return_to {
        link.push_str("?return_to=");
        link.push_str(&Url::escape(page));
    }
    if remember {
        link.push(if return_to.is_some() { '&' } else { '?' });
        link.push_str("remember=1");
    }

    link
}
