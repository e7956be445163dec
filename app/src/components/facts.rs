//! The rows of a `dl`.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{browser, notice::use_notice, site::use_text};

/// A time, already worded in the reader's language.
#[derive(Clone, Serialize, Deserialize)]
pub struct Moment {
    pub relative: String,
    pub exact: String,
}

/// A row with no value is left out.
#[component]
pub fn Fact(
    label: &'static str,
    value: Option<String>,
    #[prop(optional)] copy: bool,
) -> impl IntoView {
    let (text, notice) = (use_text(), use_notice());
    value.map(|value| {
        let button = copy.then(|| value.clone()).map(|value| {
            let click = move |_| browser::copy(&value, notice);
            view! { <button class="copy" aria-label=[text.copy, label].join(": ") on:click=click /> }
        });
        view! {
            <div>
                <dt>{label}</dt>
                <dd><span>{value}</span> {button}</dd>
            </div>
        }
        .into_any()
    })
}

#[component]
pub fn MomentFact(label: &'static str, value: Option<Moment>) -> impl IntoView {
    value.map(|Moment { relative, exact }| {
        view! {
            <div>
                <dt>{label}</dt>
                <dd><span>{relative}</span> <small>{exact}</small></dd>
            </div>
        }
        .into_any()
    })
}
