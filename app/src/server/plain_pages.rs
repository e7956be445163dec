//! The pages that never load the wasm: errors, and the question before a logout.

use leptos::prelude::*;
use leptos_meta::Title;
use tpu_leptos::{
    AuthError,
    auth::{login_path, switch_account_path},
};

use crate::{
    components::{Layout, LogoutButton},
    pages::Message,
    site::use_text,
    text::Description,
};

/// A page without the wasm. A proxy may also show it on the host of another app that the portal
/// protects (forward auth). The portal's other pages and its server functions do not exist there.
#[derive(Clone)]
pub enum PlainPage {
    Error {
        error: AuthError,
        /// The page to open when the user tries again.
        return_to: String,
        request_id: Option<String>,
    },
    /// The allow-list has refused an account. The page offers to sign in with another one.
    NotAllowed {
        /// The login, full name or id of the refused account, if it is known.
        account: Option<String>,
        /// The page to open after the user has signed in with another account.
        return_to: String,
    },
    ConfirmLogout,
    /// Replaces any page inside a frame. It has no form or button, so a site that shows it cannot
    /// trick the user into pressing one (clickjacking).
    Framed {
        error: Option<AuthError>,
        /// The URL to open in a new tab.
        link: String,
    },
}

impl PlainPage {
    pub(super) fn view(self) -> AnyView {
        match self {
            Self::Error {
                error,
                return_to,
                request_id,
            } => view! { <ErrorPage error return_to request_id /> }.into_any(),
            Self::NotAllowed { account, return_to } => {
                view! { <NotAllowed account return_to /> }.into_any()
            }
            Self::ConfirmLogout => view! { <ConfirmLogout /> }.into_any(),
            Self::Framed { error, link } => view! { <Framed error link /> }.into_any(),
        }
    }
}

#[component]
fn ErrorPage(error: AuthError, return_to: String, request_id: Option<String>) -> impl IntoView {
    let text = use_text();
    let address = address_of_error_page(error, &return_to);

    let retry_label = match error {
        AuthError::SignedOut => text.sign_in_again,
        _ => text.try_again,
    };
    let retry = retry_address(error, return_to)
        .map(|href| view! { <a class="primary" href=href>{retry_label}</a> });
    let home_class = if retry.is_some() { "quiet" } else { "primary" };

    let request_id = request_id.map(|id| {
        view! { <p class="muted">{text.request_id} ": " <code translate="no">{id}</code></p> }
    });

    view! {
        <Layout address>
            <Message description=text.describe(error)>
                {retry}
                <a class=home_class href="/">{text.go_home}</a>
                {request_id}
            </Message>
        </Layout>
    }
}

/// Returns the URL of the "Try again" link, or `None` if trying again cannot help.
fn retry_address(error: AuthError, return_to: String) -> Option<String> {
    match error {
        AuthError::NotFound | AuthError::CrossOrigin | AuthError::Unreadable => None,
        // These errors do not end the session, so the link leads directly to the page. If that page
        // needs a user and there is no session, it starts a sign-in itself.
        AuthError::Unavailable | AuthError::Internal => Some(return_to),
        _ => Some(login_path(&return_to)),
    }
}

/// Returns a URL that shows this error again. The browser goes there after the user has changed the
/// language.
fn address_of_error_page(error: AuthError, return_to: &str) -> String {
    let kind = serde_json::to_value(error).unwrap_or_default();
    let kind = kind.as_str().unwrap_or_default();

    // Reuses the query of the login link, because `return_to` is already percent-encoded in it.
    let login = login_path(return_to);
    let query = login.trim_start_matches("/auth/login?");
    format!("/auth/problem?kind={kind}&{query}")
}

/// Names the refused account. Its form signs out here and at TPU, and then starts a new sign-in.
#[component]
fn NotAllowed(account: Option<String>, return_to: String) -> impl IntoView {
    let text = use_text();
    let address = address_of_error_page(AuthError::NotAllowed, &return_to);
    let switch_account = switch_account_path(&return_to);
    let account = account.map(|account| {
        view! { <p>{text.account} ": " <strong translate="no">{account}</strong></p> }
    });

    view! {
        <Layout address>
            <Message description=text.describe(AuthError::NotAllowed)>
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
    let description = Description {
        title: text.confirm_logout,
        explanation: text.confirm_logout_why,
    };

    view! {
        <Layout address="/auth/logout".to_owned()>
            <Message description>
                <LogoutButton label=text.log_out class="primary" />
                <a class="quiet" href="/">{text.go_home}</a>
            </Message>
        </Layout>
    }
}

#[component]
fn Framed(error: Option<AuthError>, link: String) -> impl IntoView {
    let text = use_text();
    let Description { title, explanation } = match error {
        None | Some(AuthError::SignedOut) => Description {
            title: text.framed,
            explanation: text.framed_why,
        },
        Some(error) => text.describe(error),
    };

    view! {
        <Title text=title />
        <main>
            <div class="card message">
                <h1>{title}</h1>
                <p>{explanation}</p>
                <div class="actions">
                    <a class="primary" href=link target="_blank">{text.open_in_a_tab}</a>
                </div>
            </div>
        </main>
    }
}
