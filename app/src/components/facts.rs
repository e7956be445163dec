//! The rows of a `dl`.

use leptos::prelude::*;

use crate::{
    browser,
    notice::{Notice, use_notice},
    site::use_text,
};

/// A time, already worded in the reader's language: how far off it is, and the exact date.
pub type Moment = (String, String);

/// A row with no value is left out.
#[component]
pub fn Fact(
    label: &'static str,
    value: Option<String>,
    /// Small print below the value.
    #[prop(optional_no_strip)]
    detail: Option<String>,
    /// Whether it has a button to copy the value.
    #[prop(optional)]
    copy: bool,
) -> impl IntoView {
    let (text, notice) = (use_text(), use_notice());
    let row = value.map(|value| {
        let button = copy.then(|| value.clone()).map(|value| {
            let report = move |is_copied| notice.set(Some(if is_copied { Notice::Copied } else { Notice::NotCopied }));
            let click = move |_| {
                notice.set(None);
                browser::copy(&value, report);
            };
            view! { <button class="copy" aria-label=[text.copy, label].join(": ") on:click=click /> }
        });
        view! {
            <div>
                <dt>{label}</dt>
                <dd><span>{value}</span> {detail.map(|it| view! { <small>{it}</small> })} {button}</dd>
            </div>
        }
    });
    // Erased, so that the wasm has this code once and not in every list.
    row.into_any()
}

#[component]
pub fn MomentFact(label: &'static str, value: Option<Moment>) -> impl IntoView {
    let (value, detail) = value.unzip();
    view! { <Fact label value detail /> }
}
