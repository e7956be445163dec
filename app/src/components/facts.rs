//! The rows of a description list (`<dl>`): a label and a value.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    browser,
    notice::{Notice, use_notice},
    site::use_text,
};

/// Shows one row. A row with no value is left out.
#[component]
pub fn Fact(
    label: &'static str,
    value: Option<String>,
    /// Smaller text below the value.
    #[prop(optional_no_strip)]
    detail: Option<String>,
    /// Adds a button that copies the value.
    #[prop(optional)]
    can_copy: bool,
    /// Lets the browser's translator translate the value. Names, logins and ids must stay as they
    /// are, so this is off by default.
    #[prop(optional)]
    can_translate: bool,
) -> impl IntoView {
    let row = value.map(|value| {
        let translate = if can_translate { "yes" } else { "no" };
        let value_class = can_copy.then_some("copyable");
        let layout_class = detail.is_some().then_some("stacked");
        let detail = detail.map(|detail| view! { <small>{detail}</small> });
        let button = can_copy.then(|| view! { <CopyButton label value=value.clone() /> });

        view! {
            <div>
                <dt>{label}</dt>
                <dd class=layout_class>
                    <span class=value_class translate=translate>{value}</span>
                    {detail}
                    {button}
                </dd>
            </div>
        }
    });

    // `into_any` hides the view's type, so the wasm has one copy of this code, not one for each
    // list that uses `Fact`.
    row.into_any()
}

#[component]
fn CopyButton(label: &'static str, value: String) -> impl IntoView {
    let notice = use_notice();
    let report = move |is_copied| {
        let outcome = if is_copied {
            Notice::Copied
        } else {
            Notice::NotCopied
        };
        notice.set(Some(outcome));
    };
    let on_click = move |_| {
        notice.set(None);
        browser::copy(&value, report);
    };

    let aria_label = [use_text().copy, label].join(": ");
    view! { <button class="copy" aria-label=aria_label on:click=on_click /> }
}

/// A time that the server has written out in the reader's language.
///
/// In JSON it is an array of two strings, because a browser tab that still runs the wasm of an
/// earlier release expects that form.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "(String, String)", into = "(String, String)")]
pub struct TimeInWords {
    /// For example, "5 minutes ago".
    pub relative: String,
    /// For example, "21 July 2025, 09:32:26".
    pub exact: String,
}

impl From<(String, String)> for TimeInWords {
    fn from((relative, exact): (String, String)) -> Self {
        Self { relative, exact }
    }
}

impl From<TimeInWords> for (String, String) {
    fn from(time: TimeInWords) -> Self {
        (time.relative, time.exact)
    }
}

/// Shows a row with a relative time, and the exact time below it.
#[component]
pub fn TimeFact(label: &'static str, time: Option<TimeInWords>) -> impl IntoView {
    let (relative, exact) = time.map(Into::into).unzip();
    view! { <Fact label value=relative detail=exact can_translate=true /> }
}
