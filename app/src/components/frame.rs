//! What surrounds every page.

use leptos::prelude::*;

use super::log_out_button;
use crate::{
    browser,
    portal::{Notice, Portal},
};

/// `path` is the current page, and where the language switch comes back to.
#[component]
pub fn Frame(path: Signal<String>, children: Children) -> impl IntoView {
    let portal = Portal::current();
    let (text, other) = (portal.text, portal.language.other().text());

    Effect::new(move |has_run: Option<()>| {
        path.track();
        if has_run.is_some() {
            portal.notice.set(None);
            if portal.is_signed_in() {
                portal.recheck(true);
            }
        }
    });
    let tab = move |href: &'static str, label: &'static str| {
        let current = move || (path.get() == href).then_some("page");
        view! { <a href=href aria-current=current>{label}</a> }
    };
    let menu = move || {
        portal.user_id.read().is_some().then(|| {
            view! {
                <nav aria-label=text.sections>
                    {tab("/profile", text.profile)} {tab("/sessions", text.devices)}
                    {log_out_button(text.log_out, "quiet")}
                </nav>
            }
        })
    };
    let notice = move || {
        portal.notice.get().map(|notice| {
            let (class, words) = match notice {
                Notice::Said(words) => ("said", words.to_owned()),
                Notice::Failed(problem) => ("failed", problem.words(text).join(". ")),
            };
            view! { <p class=class>{words}</p> }
        })
    };

    view! {
        <header>
            <a class="skip" href="#content" rel="external">{text.skip}</a>
            {portal.is_demo.then(|| view! { <p class="demo">{text.demo}</p> })}
            <div class="bar">
                <a class="brand" href="/">{text.portal}</a>
                <form class="language" method="post" action="/auth/language">
                    <input type="hidden" name="return_to" value=move || path.get() />
                    <button class="quiet" name="language" value=other.code lang=other.code>
                        {other.language_name}
                    </button>
                </form>
                {menu}
            </div>
        </header>
        <main id="content" tabindex="-1" data-hydrated=move || portal.is_hydrated.get()>
            {children()}
            <div class="notice" role="status">{notice}</div>
        </main>
        <footer>{text.footer}</footer>
    }
}

/// A page's `h1`. When it replaces another, it takes the focus, so that screen readers follow.
pub fn heading(title: &'static str, words: String) -> AnyView {
    let portal = Portal::current();
    if portal.is_hydrated.get_untracked() {
        request_animation_frame(browser::focus_heading);
        document().set_title(&[title, portal.text.portal].join(" · "));
    }
    view! { <h1 tabindex="-1">{words}</h1> }.into_any()
}
