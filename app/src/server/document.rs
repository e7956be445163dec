//! The HTML document around a page.

use leptos::prelude::*;
use tpu_auth::login_path;

use crate::{
    App,
    components::{Frame, log_out_button},
    model::Boot,
    pages::message,
    portal::Portal,
    problem::Problem,
};

/// What a document holds. Only the app is hydrated: the others are also shown on the hosts of apps
/// behind forward auth, where none of its pages exist.
#[derive(Clone)]
pub enum Content {
    App { title: &'static str },
    Problem { problem: Problem, return_to: String, request_id: Option<String> },
    ConfirmLogout,
}

/// Where a document's assets are.
#[derive(Clone)]
pub struct Links {
    pub root: String,
    /// `None` if this build has no wasm.
    pub hydration: Option<LeptosOptions>,
}

pub fn document(boot: Boot, content: Content, Links { root, hydration }: Links) -> impl IntoView {
    let text = boot.language.text();
    let hydration = hydration.filter(|_| matches!(content, Content::App { .. }));
    let (title, body) = match content {
        Content::App { title } => {
            provide_context(boot);
            (title, view! { <App /> }.into_any())
        }
        Content::Problem { problem, return_to, request_id } => {
            let kind = serde_json::to_value(problem).unwrap_or_default();
            let query = login_path(&return_to).replace("/auth/login?", "");
            let path = format!("/auth/problem?kind={}&{query}", kind.as_str().unwrap_or_default());
            let page = move || problem_page(problem, &return_to, request_id);
            (problem.words(text)[0], plain(boot, path, page))
        }
        Content::ConfirmLogout => {
            let words = [text.confirm_logout, text.confirm_logout_why];
            let page = move || {
                let stay = view! { <a class="quiet" href="/">{text.go_home}</a> };
                message(words, (log_out_button(text.log_out, "primary"), stay).into_any())
            };
            (text.log_out, plain(boot, "/auth/logout".into(), page))
        }
    };
    view! {
        <!DOCTYPE html>
        <html lang=text.code>
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <meta name="color-scheme" content="light dark" />
                <title>{format!("{title} · {}", text.portal)}</title>
                <link rel="icon" href=format!("{root}/favicon.svg") />
                <link rel="stylesheet" href=format!("{root}/pkg/tpu-portal.css") />
                {hydration.map(|options| view! {
                    <AutoReload options=options.clone() />
                    <HydrationScripts options root />
                })}
            </head>
            <body>{body}</body>
        </html>
    }
}

fn plain(boot: Boot, path: String, page: impl FnOnce() -> AnyView + Send + 'static) -> AnyView {
    Portal::provide(boot);
    view! { <Frame path=path.into()>{page()}</Frame> }.into_any()
}

fn problem_page(problem: Problem, return_to: &str, request_id: Option<String>) -> AnyView {
    let text = Portal::current().text;
    let link = |class: &'static str, href: String, label: &'static str| {
        view! { <a class=class href=href>{label}</a> }.into_any()
    };
    let remedy = match problem {
        Problem::NotAllowed => Some(log_out_button(text.switch_account, "primary").into_any()),
        Problem::SignedOut => Some(link("primary", login_path(return_to), text.sign_in_again)),
        Problem::NotFound | Problem::CrossOrigin | Problem::Unreadable => None,
        // Whoever is signed in still is, and a guarded page starts a sign-in for anyone else.
        Problem::Unavailable | Problem::Internal => {
            Some(link("primary", return_to.into(), text.try_again))
        }
        _ => Some(link("primary", login_path(return_to), text.try_again)),
    };
    let home = link(if remedy.is_some() { "quiet" } else { "primary" }, "/".into(), text.go_home);
    let request_id = request_id
        .map(|id| view! { <p class="muted">{text.request_id} ": " <code>{id}</code></p> });
    message(problem.words(text), view! { {remedy} {home} {request_id} }.into_any())
}
