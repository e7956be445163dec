//! The HTML documents: the app's, and the plain one of an error or a question.

use leptos::prelude::*;
use leptos_meta::{MetaTags, Title};
use leptos_router::location::Url;
use tpu_leptos::{AuthError, auth::login_path};

use crate::{
    App,
    components::{Layout, LogoutButton},
    pages::Message,
    site::use_text,
};

/// Where a document's assets are.
#[derive(Clone)]
pub struct Links {
    pub root: String,
    /// `None` if this build has no wasm.
    pub hydration: Option<LeptosOptions>,
}

/// A page that is never hydrated, because it is also shown on the hosts of apps behind forward
/// auth, where none of our pages and server functions exist.
#[derive(Clone)]
pub enum PlainPage {
    Error {
        error: AuthError,
        return_to: String,
        request_id: Option<String>,
    },
    /// The allow-list has refused an account. The page offers to sign in with another one.
    NotAllowed {
        /// The login or id of the refused account, if it is known.
        account: Option<String>,
        /// The page on which the next account lands.
        return_to: String,
    },
    ConfirmLogout,
    /// Takes any page's place in a frame. It has no control, so any site may show it.
    Framed {
        error: Option<AuthError>,
        link: String,
    },
}

pub fn shell(links: Links) -> impl IntoView {
    view! { <Document links><App /></Document> }
}

pub fn plain_document(links: Links, page: PlainPage) -> impl IntoView {
    // With no wasm to read it, no data goes into the page.
    if let Some(context) = Owner::current_shared_context() {
        context.set_is_hydrating(false);
    }
    let links = Links {
        hydration: None,
        ..links
    };
    view! {
        <Document links>
            {match page {
                PlainPage::Error { error, return_to, request_id } => {
                    view! { <ErrorPage error return_to request_id /> }.into_any()
                }
                PlainPage::NotAllowed { account, return_to } => {
                    view! { <NotAllowed account return_to /> }.into_any()
                }
                PlainPage::ConfirmLogout => view! { <ConfirmLogout /> }.into_any(),
                PlainPage::Framed { error, link } => view! { <Framed error link /> }.into_any(),
            }}
        </Document>
    }
}

#[component]
fn Document(links: Links, children: Children) -> impl IntoView {
    let Links { root, hydration } = links;
    view! {
        <!DOCTYPE html>
        <html lang=use_text().code>
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <meta name="color-scheme" content="light dark" />
                <MetaTags />
                <link rel="icon" href=format!("{root}/favicon.svg") />
                <link rel="stylesheet" href=format!("{root}/pkg/tpu-portal.css") />
                {hydration.map(|options| view! {
                    <AutoReload options=options.clone() />
                    <HydrationScripts options root />
                })}
            </head>
            <body>{children()}</body>
        </html>
    }
}

/// Names the refused account. Its form signs out here and at TPU, and then starts a new sign-in.
#[component]
fn NotAllowed(account: Option<String>, return_to: String) -> impl IntoView {
    let text = use_text();
    let return_to = Url::escape(&return_to);
    let address = format!("/auth/problem?kind=not-allowed&return_to={return_to}");
    let switch_account = format!("/auth/logout?switch_to={return_to}");
    let account = account.map(|account| {
        view! { <p>{text.account} ": " <strong translate="no">{account}</strong></p> }
    });

    view! {
        <Layout address>
            <Message words=text.describe(AuthError::NotAllowed)>
                {account}
                <form method="post" action=switch_account>
                    <button class="primary">{text.switch_account}</button>
                </form>
                <a class="quiet" href="/">{text.go_home}</a>
            </Message>
        </Layout>
    }
}

#[component]
fn ConfirmLogout() -> impl IntoView {
    let text = use_text();
    view! {
        <Layout address="/auth/logout".to_owned()>
            <Message words=[text.confirm_logout, text.confirm_logout_why]>
                <LogoutButton label=text.log_out class="primary" />
                <a class="quiet" href="/">{text.go_home}</a>
            </Message>
        </Layout>
    }
}

#[component]
fn Framed(error: Option<AuthError>, link: String) -> impl IntoView {
    let text = use_text();
    let [title, explanation] = match error {
        None | Some(AuthError::SignedOut) => [text.framed, text.framed_why],
        Some(error) => text.describe(error),
    };
    view! {
        <Title text=title />
        <main>
            <div class="card message">
                <h1>{title}</h1>
                <p>{explanation}</p>
                <div class="actions"><a class="primary" href=link target="_blank">{text.open_in_a_tab}</a></div>
            </div>
        </main>
    }
}

#[component]
fn ErrorPage(error: AuthError, return_to: String, request_id: Option<String>) -> impl IntoView {
    let (text, login) = (use_text(), login_path(&return_to));
    let kind = serde_json::to_value(error).unwrap_or_default();
    let page = format!("/auth/problem?kind={}&", kind.as_str().unwrap_or_default());
    let address = login.replace("/auth/login?", &page);
    let remedy = match error {
        AuthError::NotAllowed | AuthError::NotFound => None,
        AuthError::CrossOrigin | AuthError::Unreadable => None,
        AuthError::SignedOut => Some((login, text.sign_in_again)),
        // Whoever is signed in still is, and a guarded page starts a sign-in for anyone else.
        AuthError::Unavailable | AuthError::Internal => Some((return_to, text.try_again)),
        _ => Some((login, text.try_again)),
    };
    let can_switch = error == AuthError::NotAllowed;
    let home = if remedy.is_some() || can_switch {
        "quiet"
    } else {
        "primary"
    };
    view! {
        <Layout address>
            <Message words=text.describe(error)>
                {can_switch.then(|| view! { <LogoutButton label=text.switch_account class="primary" /> })}
                {remedy.map(|(href, label)| view! { <a class="primary" href=href>{label}</a> })}
                <a class=home href="/">{text.go_home}</a>
                {request_id.map(|id| view! { <p class="muted">{text.request_id} ": " <code>{id}</code></p> })}
            </Message>
        </Layout>
    }
}
