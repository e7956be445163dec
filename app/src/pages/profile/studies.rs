//! The study card. TPU's REST API may be slow, and Leptos hydrates only once a page's stream has
//! ended. So the server waits for the card only when the link in it asks; otherwise the wasm loads
//! it. The browser test "the page does not wait for a slow study card" holds this.

use leptos::{ev::MouseEvent, prelude::*};
use leptos_router::hooks::use_location;
use serde::{Deserialize, Serialize};
use tpu_leptos::AuthError;

use crate::{
    components::{Fact, LoadFailure, Loading},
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
    let studies = tpu_leptos::require_user().await?.studies().await?.into_iter();
    Ok(studies
        .map(|it| Study {
            group: it.group,
            school: it.school,
            programme: it.programme,
            form: it.form,
        })
        .collect())
}

#[component]
pub fn StudyCard() -> impl IntoView {
    let text = use_text();
    let is_asked_for = use_location().search.get_untracked().trim_start_matches('?') == "studies";
    let tries = RwSignal::new(u32::from(is_asked_for));
    if !is_asked_for {
        Effect::new(move || tries.set(1));
    }
    let studies = Resource::new(
        move || tries.get(),
        |tries| async move { if tries == 0 { None } else { Some(list_studies().await) } },
    );
    let link = move |label: &'static str| {
        let click = move |event: MouseEvent| {
            event.prevent_default();
            *tries.write() += 1;
        };
        view! {
            <a class="secondary" href="/profile?studies#studies" rel="external" on:click=click>
                {label}
            </a>
        }
    };
    let content = move || {
        studies.get().map(|studies| match studies {
            None => link(text.show_studies).into_any(),
            Some(Err(error)) => view! {
                <LoadFailure error><p>{text.studies_failed}</p> {link(text.try_again)}</LoadFailure>
            }
            .into_any(),
            Some(Ok(studies)) if studies.is_empty() => {
                view! { <p>{text.no_studies}</p> }.into_any()
            }
            Some(Ok(studies)) => {
                studies.into_iter().map(|study| view! { <Facts study /> }).collect_view().into_any()
            }
        })
    };
    view! {
        <section class="card studies" aria-labelledby="studies">
            <h2 id="studies">{text.studies}</h2>
            <div aria-live="polite"><Suspense fallback=Loading>{content}</Suspense></div>
        </section>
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
