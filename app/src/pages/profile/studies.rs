//! The study card. TPU's REST API may be slow, and Leptos hydrates only once a page's stream has
//! ended. So the server waits for the card only when the link in it asks; otherwise the wasm loads
//! it. The browser test "the page does not wait for a slow study card" holds this.

use std::time::Duration;

use leptos::{either::Either, ev::MouseEvent, prelude::*};
use leptos_router::hooks::use_location;
use serde::{Deserialize, Serialize};
use tpu_leptos::AuthError;

use crate::{
    components::{Fact, Loading},
    notice::recover_from_load,
    site::use_text,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct Study {
    group: Option<String>,
    school: Option<String>,
    programme: Option<String>,
    form: Option<String>,
}

#[server(endpoint = "list_studies")]
async fn list_studies() -> Result<Vec<Study>, AuthError> {
    let studies = tpu_leptos::require_user().await?.studies().await?;
    let studies = studies.into_iter().map(|it| Study {
        group: it.group,
        school: it.school,
        programme: it.programme,
        form: it.form,
    });
    Ok(studies.collect())
}

#[component]
pub fn StudyCard() -> impl IntoView {
    let text = use_text();
    let is_asked_for = use_location()
        .search
        .get_untracked()
        .trim_start_matches('?')
        == "studies";
    let is_wanted = RwSignal::new(is_asked_for);
    if !is_asked_for {
        // Hydration is a long task already, so the card gets one of its own.
        Effect::new(move || set_timeout(move || _ = is_wanted.try_set(true), Duration::ZERO));
    }
    let content = move || match is_wanted.get() {
        true => Either::Left(view! { <Studies /> }),
        false => Either::Right(
            view! { <LoadLink label=text.show_studies load=move || is_wanted.set(true) /> },
        ),
    };
    view! {
        <section class="card studies" aria-labelledby="studies">
            <h2 id="studies">{text.studies}</h2>
            <div aria-live="polite">{content}</div>
        </section>
    }
}

/// Apart from the card, so that a page which does not wait has no resource to render.
#[component]
fn Studies() -> impl IntoView {
    let (text, studies) = (use_text(), Resource::new(|| (), |()| list_studies()));
    let content = move || {
        studies.get().map(|outcome| match outcome {
            Ok(list) if list.is_empty() => view! { <p>{text.no_studies}</p> }.into_any(),
            Ok(list) => list
                .into_iter()
                .map(|study| view! { <Facts study /> })
                .collect_view()
                .into_any(),
            Err(error) => {
                recover_from_load(error);
                view! {
                    <p>{text.studies_failed}</p>
                    <LoadLink label=text.try_again load=move || studies.refetch() />
                }
                .into_any()
            }
        })
    };
    view! { <Suspense fallback=Loading>{content}</Suspense> }
}

#[component]
fn LoadLink(label: &'static str, load: impl Fn() + 'static) -> impl IntoView {
    let click = move |event: MouseEvent| {
        event.prevent_default();
        load();
    };
    view! {
        <a class="secondary" href="/profile?studies#studies" rel="external" on:click=click>
            {label}
        </a>
    }
}

#[component]
fn Facts(study: Study) -> impl IntoView {
    let text = use_text();
    view! {
        <dl>
            <Fact label=text.group value=study.group />
            <Fact label=text.school value=study.school />
            <Fact label=text.programme value=study.programme />
            <Fact label=text.form_of_study value=study.form />
        </dl>
    }
}
