//! The rows of a `dl`. A row with no value is left out.

use leptos::prelude::*;

use crate::{browser, model::Moment, portal::Portal};

pub fn fact(label: &'static str, value: String) -> AnyView {
    row(label, value, ().into_any())
}

pub fn fact_to_copy(label: &'static str, value: String) -> AnyView {
    let (portal, copied) = (Portal::current(), value.clone());
    let button = view! {
        <button
            class="copy"
            aria-label=[portal.text.copy, label].join(": ")
            on:click=move |_| browser::copy(portal, &copied)
        ></button>
    };
    row(label, value, button.into_any())
}

pub fn moment(label: &'static str, moment: Moment) -> AnyView {
    row(label, moment.relative, view! { <small>{moment.exact}</small> }.into_any())
}

fn row(label: &'static str, value: String, extra: AnyView) -> AnyView {
    if value.is_empty() {
        return ().into_any();
    }
    view! {
        <div>
            <dt>{label}</dt>
            <dd><span>{value}</span> {extra}</dd>
        </div>
    }
    .into_any()
}

/// Stands in for data that is on its way.
pub fn placeholder() -> AnyView {
    view! { <p class="placeholder">{Portal::current().text.loading}</p> }.into_any()
}
