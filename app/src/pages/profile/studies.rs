//! The card that shows the user's group and programme, from TPU's REST API.
//!
//! That API may be slow, and Leptos makes a page interactive only after the server has sent all of
//! it. So the server sends the card without data, and the wasm loads the data afterwards. Without
//! the wasm the card has a link to `/profile?studies`, and for that URL the server waits for the
//! data.

use std::time::Duration;

use leptos::{either::Either, ev::MouseEvent, prelude::*};
use leptos_router::hooks::use_location;
use serde::{Deserialize, Serialize};
use tpu_leptos::{AuthError, TimeLimitedClient};

use crate::{
    components::{Fact, Loading, rebuild_on_change},
    notice::recover_from_failed_load,
    site::use_text,
};

const PAGE_WITH_STUDIES: &str = "/profile?studies#studies";

#[derive(Clone, Serialize, Deserialize)]
pub struct Study {
    group: Option<String>,
    school: Option<String>,
    programme: Option<String>,
    form: Option<String>,
}

#[server(endpoint = "list_studies", client = TimeLimitedClient)]
async fn list_studies() -> Result<Vec<Study>, AuthError> {
    let signed_in = tpu_leptos::require_user().await?;

    let studies = signed_in.studies().await?;
    let studies = studies.into_iter().map(|study| Study {
        group: study.group,
        school: study.school,
        programme: study.programme,
        form: study.form,
    });
    Ok(studies.collect())
}

#[component]
pub fn StudyCard() -> impl IntoView {
    let text = use_text();

    let query = use_location().search.get_untracked();
    let is_in_query = query.trim_start_matches('?') == "studies";
    let should_load = RwSignal::new(is_in_query);
    let load = move || {
        should_load.try_set(true);
    };

    if !is_in_query {
        // The wasm's start (hydration) already blocks the browser for a long time. A zero timeout
        // moves the loading to a later task, so that the browser can handle input first.
        Effect::new(move || set_timeout(load, Duration::ZERO));
    }

    let content = move || {
        if should_load.get() {
            Either::Left(view! { <Studies /> })
        } else {
            Either::Right(view! { <LoadLink label=text.show_studies load /> })
        }
    };

    view! {
        <section class="card studies" aria-labelledby="studies">
            <h2 id="studies">{text.studies}</h2>
            <div aria-live="polite">{content}</div>
        </section>
    }
}

/// Loads and shows the studies. The server waits for every `Resource` that a page creates. So the
/// `Resource` is created here, only when the data is wanted, and not in [`StudyCard`], which is
/// always rendered.
#[component]
fn Studies() -> impl IntoView {
    let studies = Resource::new(|| (), |()| list_studies());
    let retry = move || studies.refetch();

    let content = move || match studies.get() {
        Some(Ok(studies)) => view! { <StudyList studies /> }.into_any(),
        Some(Err(error)) => view! { <StudiesFailure error retry /> }.into_any(),
        None => ().into_any(),
    };
    view! { <Suspense fallback=Loading>{rebuild_on_change(content)}</Suspense> }
}

#[component]
fn StudyList(studies: Vec<Study>) -> impl IntoView {
    let text = use_text();
    if studies.is_empty() {
        return view! { <p>{text.no_studies}</p> }.into_any();
    }

    let facts = |study: Study| {
        view! {
            <dl>
                <Fact label=text.group value=study.group />
                <Fact label=text.school value=study.school can_translate=true />
                <Fact label=text.programme value=study.programme can_translate=true />
                <Fact label=text.form_of_study value=study.form can_translate=true />
            </dl>
        }
    };
    studies.into_iter().map(facts).collect_view().into_any()
}

#[component]
fn StudiesFailure(error: AuthError, retry: impl Fn() + Send + 'static) -> impl IntoView {
    recover_from_failed_load(error);
    let text = use_text();

    // `Offline` may also mean that TPU was slow, and `TimeLimitedClient` gave up on the call. So
    // this link loads the whole page, which has no such limit.
    let link = if error == AuthError::Offline {
        Either::Left(view! {
            <a class="secondary" href=PAGE_WITH_STUDIES rel="external">{text.try_again}</a>
        })
    } else {
        Either::Right(view! { <LoadLink label=text.try_again load=retry /> })
    };

    view! {
        <p>{text.studies_failed}</p>
        {link}
    }
}

/// A link to the page with the studies. With the wasm, a click calls `load` instead.
#[component]
fn LoadLink(label: &'static str, load: impl Fn() + 'static) -> impl IntoView {
    let on_click = move |event: MouseEvent| {
        event.prevent_default();
        load();
    };

    view! {
        <a class="secondary" href=PAGE_WITH_STUDIES rel="external" on:click=on_click>{label}</a>
    }
}
