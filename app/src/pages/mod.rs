mod home;
mod message;
mod profile;
mod sessions;
mod studies;

pub use home::home;
use leptos::prelude::*;
pub use message::{message, not_found};
pub use profile::profile;
pub use sessions::sessions;

use crate::{components::sign_in_link, portal::Portal, problem::Problem};

/// Shows `page`, or a way back to `path` once the sign-in has ended.
///
/// This is a courtesy, not the guard: the server gives a signed-out browser no data to show.
fn while_signed_in(path: &'static str, page: fn(Portal) -> AnyView) -> AnyView {
    let portal = Portal::current();
    let view = move || {
        let is_signed_in = portal.user_id.read().is_some();
        untrack(|| {
            if is_signed_in {
                return page(portal);
            }
            let way_back = sign_in_link(portal.text.sign_in_again, path);
            message(Problem::SignedOut.words(portal.text), way_back)
        })
    };
    view.into_any()
}
