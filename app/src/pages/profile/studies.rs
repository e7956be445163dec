//! The study card. TPU's REST API may be slow, and Leptos hydrates only once a page's stream has
//! ended. So the server waits for the card only when the link in it asks; otherwise the wasm loads
//! it. The browser test "the page does not wait for a slow study card" holds this.

use leptos::{ev::MouseEvent, prelude::*};
use leptos_router::hooks::use_location;
use tpu_leptos::AuthError;

use crate::{
    components::{Fact, Loading},
    notice::recover_from_load,
    site::use_text,
};

/// Group, school, programme and form of study.
type Study = [Option<String>; 4];

#[server(endpoint = "list_studies")]
async fn list_studies() -> Result<Vec<Study>, AuthError> {
    let studies = tpu_leptos::require_user().await?.studies().await?;
    Ok(studies.into_iter().map(|it| [it.group, it.school, it.programme, it.form]).collect())
}

#[component]
pub fn StudyCard() -> impl IntoView {
    let text = use_text();
    let is_asked_for = use_location().search.get_untracked().trim_start_matches('?') == "studies";
    let tries = RwSignal::new(usize::from(is_asked_for));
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
        let (list, words, label) = match studies.get()? {
            None => (Vec::new(), None, Some(text.show_studies)),
            Some(Ok(list)) if list.is_empty() => (list, Some(text.no_studies), None),
            Some(Ok(list)) => (list, None, None),
            Some(Err(error)) => {
                recover_from_load(error);
                (Vec::new(), Some(text.studies_failed), Some(text.try_again))
            }
        };
        Some(view! {
            {list.into_iter().map(|study| view! { <Facts study /> }).collect_view()}
            {words.map(|words| view! { <p>{words}</p> })}
            {label.map(link)}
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
    let (text, [group, school, programme, form]) = (use_text(), study);
    view! {
        <dl>
            <Fact label=text.group value=group />
            <Fact label=text.school value=school />
            <Fact label=text.programme value=programme />
            <Fact label=text.form_of_study value=form />
        </dl>
    }
}
