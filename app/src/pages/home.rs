use leptos::prelude::*;

use crate::{
    components::{heading, sign_in_link},
    portal::Portal,
};

pub fn home() -> AnyView {
    let portal = Portal::current();
    let text = portal.text;
    let button = move || match *portal.user_id.read() {
        Some(_) => view! { <a class="primary" href="/profile">{text.open_profile}</a> }.into_any(),
        None => sign_in_link(),
    };
    view! {
        <div class="hero">
            {heading(text.home, text.home.into())} <p>{text.home_lead}</p> {button}
        </div>
    }
    .into_any()
}
