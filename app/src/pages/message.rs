use leptos::prelude::*;

use crate::{components::heading, portal::Portal, problem::Problem};

/// A page of a title, a sentence and what to do next.
pub fn message([title, explanation]: [&'static str; 2], next: AnyView) -> AnyView {
    view! {
        <div class="card message">
            {heading(title, title.into())} <p>{explanation}</p> <div class="actions">{next}</div>
        </div>
    }
    .into_any()
}

pub fn not_found() -> AnyView {
    let text = Portal::current().text;
    let home = view! { <a class="primary" href="/">{text.go_home}</a> };
    message(Problem::NotFound.words(text), home.into_any())
}
