//! The study card. TPU's REST API may be slow, so the page is sent without waiting for it: the
//! wasm fills the card in, and without the wasm a link asks for a page that does wait.

use leptos::{prelude::*, task::spawn_local};

use crate::{
    components::{fact, placeholder},
    functions,
    model::Study,
    portal::Portal,
};

pub fn study_card(portal: Portal) -> AnyView {
    let text = portal.text;
    let load = move || {
        portal.studies.set(None);
        spawn_local(portal.load(portal.studies, functions::list_studies()));
    };
    Effect::new(move || {
        if !matches!(*portal.studies.read_untracked(), Some(Ok(_))) {
            load();
        }
    });
    let link = move |label: &'static str| {
        let click = move |event: leptos::ev::MouseEvent| {
            event.prevent_default();
            load();
        };
        view! {
            <a class="secondary" href="/profile?studies#studies" rel="external" on:click=click>
                {label}
            </a>
        }
        .into_any()
    };
    let content = move || match portal.studies.get() {
        None if portal.is_hydrated.get() => placeholder(),
        None => link(text.show_studies),
        Some(Err(_)) => view! { <p>{text.studies_failed}</p> {link(text.try_again)} }.into_any(),
        Some(Ok(studies)) if studies.is_empty() => view! { <p>{text.no_studies}</p> }.into_any(),
        Some(Ok(studies)) => {
            studies.into_iter().map(|it| study(portal, it)).collect_view().into_any()
        }
    };
    view! {
        <section class="card studies" aria-labelledby="studies">
            <h2 id="studies">{text.studies}</h2>
            <div aria-live="polite">{content}</div>
        </section>
    }
    .into_any()
}

fn study(Portal { text, .. }: Portal, study: Study) -> AnyView {
    let facts = vec![
        fact(text.group, study.group),
        fact(text.school, study.school),
        fact(text.programme, study.programme),
        fact(text.form_of_study, study.form),
    ];
    view! { <dl>{facts}</dl> }.into_any()
}
