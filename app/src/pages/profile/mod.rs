//! The profile page: the account, the studies and the state of the access token.

mod studies;
mod token;

use leptos::prelude::*;
use tpu_leptos::{User, use_auth};

use self::{studies::StudyCard, token::TokenPanel};
use crate::{
    Site,
    components::{Fact, Heading, rebuild_on_change},
    site::use_text,
};

#[component]
pub fn Profile() -> impl IntoView {
    let auth = use_auth();
    let person = rebuild_on_change(move || match auth.user() {
        Some(user) => view! { <Person user /> }.into_any(),
        None => ().into_any(),
    });

    view! {
        <div class="profile">
            {person}
            <div class="side">
                {Site::current().has_study_card.then(StudyCard)}
                <TokenPanel />
            </div>
        </div>
    }
}

#[component]
fn Person(user: User) -> impl IntoView {
    let text = use_text();
    let name = user.name();
    let user_id = user.user_id.to_string();
    let lichnost_id = user.lichnost_id.map(|id| id.to_string());

    view! {
        <div class="person">
            <span class="initials" aria-hidden="true" translate="no">{initials(&name)}</span>
            <Heading title=text.profile name />
        </div>
        <section class="card" aria-labelledby="account">
            <h2 id="account">{text.account}</h2>
            <dl>
                <Fact label=text.login value=user.login can_copy=true />
                <Fact label=text.email value=user.email can_copy=true />
                <Fact label=text.user_id value=Some(user_id) can_copy=true />
                <Fact label=text.lichnost_id value=lichnost_id can_copy=true />
                <Fact label=text.last_name value=user.last_name />
                <Fact label=text.first_name value=user.first_name />
                <Fact label=text.patronymic value=user.patronymic />
            </dl>
        </section>
    }
}

/// Returns the first letters of the first two words. It skips punctuation, such as quotation marks.
fn initials(name: &str) -> String {
    let is_letter = |character: &char| !character.is_ascii_punctuation() && *character != '«';
    name.split_whitespace()
        .filter_map(|word| word.chars().find(is_letter))
        .take(2)
        .collect()
}
