mod studies;
mod token;

use leptos::prelude::*;
use tpu_leptos::{User, use_auth};

use self::{studies::StudyCard, token::TokenPanel};
use crate::{
    Site,
    components::{Fact, Heading},
    site::use_text,
};

#[component]
pub fn Profile() -> impl IntoView {
    let auth = use_auth();
    view! {
        <div class="profile">
            {move || auth.user().map(|user| view! { <Person user /> })}
            <div class="side">
                {Site::current().has_study_card.then(StudyCard)}
                <TokenPanel />
            </div>
        </div>
    }
}

#[component]
fn Person(user: User) -> impl IntoView {
    let (text, name) = (use_text(), user.name());
    let initial = |word: &str| {
        word.chars()
            .find(|it| !it.is_ascii_punctuation() && *it != '«')
    };
    let initials: String = name
        .split_whitespace()
        .filter_map(initial)
        .take(2)
        .collect();
    view! {
        <div class="person">
            <span class="initials" aria-hidden="true">{initials}</span>
            <Heading title=text.profile words=name />
        </div>
        <section class="card" aria-labelledby="account">
            <h2 id="account">{text.account}</h2>
            <dl>
                <Fact label=text.login value=user.login copy=true />
                <Fact label=text.email value=user.email copy=true />
                <Fact label=text.user_id value=Some(user.user_id.to_string()) copy=true />
                <Fact label=text.lichnost_id value=user.lichnost_id.map(|id| id.to_string()) copy=true />
                <Fact label=text.last_name value=user.last_name />
                <Fact label=text.first_name value=user.first_name />
                <Fact label=text.patronymic value=user.patronymic />
            </dl>
        </section>
    }
}
