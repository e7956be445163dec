use leptos::{
    either::Either::{Left, Right},
    prelude::*,
};
use tpu_leptos::{SignInLink, use_auth};

use crate::{LANDING_PATH, Site, components::Heading, site::use_text};

#[component]
pub fn Home() -> impl IntoView {
    let (text, auth) = (use_text(), use_auth());
    view! {
        <div class="hero">
            <Heading title=text.home />
            <p>{text.home_lead}</p>
            {move || match auth.user_id() {
                Some(_) => Left(view! { <a class="primary" href=LANDING_PATH>{text.open_profile}</a> }),
                None => Right(view! { <SignIn /> }),
            }}
        </div>
    }
}

/// The style shows one of two links, by the checkbox. So the choice needs no script.
#[component]
fn SignIn() -> impl IntoView {
    let text = use_text();
    let link = move |class: &'static str, remember: bool| {
        // `hidden` is for a page whose style has not loaded; the style overrides it.
        view! { <SignInLink remember attr:class=class attr:hidden=remember>{text.sign_in}</SignInLink> }
    };
    let choice = Site::current().asks_to_remember.then(|| {
        view! {
            {link("primary remembered", true)}
            <label>
                <input type="checkbox" autocomplete="off" aria-describedby="remember-caution" />
                {text.remember_on_device}
            </label>
            <small id="remember-caution">{text.remember_caution}</small>
        }
    });
    view! { <div class="sign-in">{link("primary", false)} {choice}</div> }
}
