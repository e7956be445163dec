mod home;
mod message;
mod profile;
mod sessions;
mod studies;

pub use home::home;
use leptos::prelude::*;
use leptos_router::hooks::use_location;
pub use message::{message, not_found};
pub use profile::profile;
pub use sessions::sessions;

use crate::{portal::Portal, problem::Problem};

/// Shows `page`, or a way back to it once the sign-in has ended.
///
/// This is a courtesy, not the guard: the server gives a signed-out browser no data to show.
fn while_signed_in(page: fn(Portal) -> AnyView) -> AnyView {
    let portal = Portal::current();
    let view = move || {
        let is_signed_in = portal.user_id.read().is_some();
        untrack(|| if is_signed_in { page(portal) } else { signed_out(portal) })
    };
    view.into_any()
}

/// Loading this same page again leads through the sign-in and back to it.
fn signed_out(Portal { text, .. }: Portal) -> AnyView {
    let location = use_location();
    let here = move || match location.search.read().trim_start_matches('?') {
        "" => location.pathname.get(),
        query => [&location.pathname.read(), query].join("?"),
    };
    let way_back = view! { <a class="primary" href=here rel="external">{text.sign_in_again}</a> };
    message(Problem::SignedOut.words(text), way_back.into_any())
}
