//! The public home page.

use leptos::{either::Either, prelude::*};
use tpu_leptos::{SignInLink, use_auth};

use crate::{LANDING_PATH, Site, components::Heading, site::use_text};

#[component]
pub fn Home() -> impl IntoView {
    let text = use_text();
    let auth = use_auth();

    let next_step = move || {
        if auth.user_id().is_some() {
            Either::Left(view! { <a class="primary" href=LANDING_PATH>{text.open_profile}</a> })
        } else {
            Either::Right(view! { <SignIn /> })
        }
    };

    view! {
        <div class="hero">
            <Heading title=text.home />
            <p>{text.home_lead}</p>
            {next_step}
        </div>
    }
}

/// Shows the sign-in link, below the checkbox "Stay signed in" if the settings offer that choice.
///
/// There is a link for each state of the checkbox, and the style sheet shows one of them, so the
/// choice needs no script. The checkbox must come first: CSS can select only the siblings that
/// follow it.
#[component]
fn SignIn() -> impl IntoView {
    let text = use_text();

    // The `hidden` attribute hides the link for "Stay signed in" even if the style sheet has not
    // loaded. The style sheet shows that link when the checkbox is ticked.
    let link = move |class: &'static str, remember: bool| {
        view! {
            <SignInLink remember attr:class=class attr:hidden=remember>{text.sign_in}</SignInLink>
        }
    };

    let choice = Site::current().asks_to_remember.then(|| {
        view! {
            <input id="remember" type="checkbox" autocomplete="off" aria-describedby="caution" />
            <label for="remember">{text.remember_on_device}</label>
            <small id="caution">{text.remember_caution}</small>
        }
    });
    let remembering_link = choice.is_some().then(|| link("primary remembered", true));

    view! {
        <div class="sign-in">
            {choice}
            {link("primary", false)}
            {remembering_link}
        </div>
    }
}
