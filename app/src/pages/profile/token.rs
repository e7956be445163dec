//! The panel that describes the access token, and has a button to refresh it.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use tpu_leptos::{AuthError, TimeLimitedClient, use_auth};

#[cfg(feature = "ssr")]
use crate::{
    Site,
    server::{forms::finish_action, time_in_words},
};
use crate::{
    action::action_with_notice,
    components::{Fact, SubmitButton, TimeFact, TimeInWords, rebuild_on_change},
    notice::Notice,
    site::{use_language, use_text},
    text::Language,
};

/// What TPU says about the token. The token itself stays on the server.
#[derive(Clone, Serialize, Deserialize)]
pub struct TokenFacts {
    kind: Option<String>,
    issued: Option<TimeInWords>,
    expires: Option<TimeInWords>,
}

#[server(endpoint = "token_status", client = TimeLimitedClient)]
async fn token_status(language: Option<Language>) -> Result<Option<TokenFacts>, AuthError> {
    let signed_in = tpu_leptos::require_user().await?;
    let Some(info) = signed_in.token_info() else {
        return Ok(None);
    };

    let language = language.unwrap_or(Site::current().language);
    let kind = match info.kind.as_deref() {
        Some("personal") => Some(language.text().personal),
        Some("system") => Some(language.text().system),
        other => other,
    };
    let in_words = |time: &str| time_in_words::from_tpu(time, language);

    Ok(Some(TokenFacts {
        kind: kind.map(String::from),
        issued: info.created.as_deref().map(in_words),
        expires: info.expired.as_deref().map(in_words),
    }))
}

#[server(endpoint = "renew_token")]
async fn renew_token() -> Result<(), AuthError> {
    let result = tpu_leptos::renew_sign_in().await;
    finish_action(result, Notice::Renewed, "/profile#token").await?;
    Ok(())
}

#[component]
pub fn TokenPanel() -> impl IntoView {
    let text = use_text();
    let auth = use_auth();
    let language = use_language();
    let (renew, progress) = action_with_notice::<RenewToken>(Notice::Renewed);
    let renewals = move || progress.successes.get();
    let status = Resource::new(renewals, move |_| token_status(language));

    // A token refresh also updates the user's profile on the server, so the page asks for the user
    // again.
    Effect::watch(renewals, move |_, _, _| auth.recheck(), false);

    let facts = move || match status.get() {
        Some(Ok(Some(token))) => view! { <TokenFactList token /> }.into_any(),
        Some(Ok(None)) => view! { <p>{text.token_unknown}</p> }.into_any(),
        Some(Err(_)) => view! { <p>{text.token_failed}</p> }.into_any(),
        None => ().into_any(),
    };

    view! {
        <section class="panel" aria-labelledby="token">
            <h2 id="token">{text.token}</h2>
            <p class="muted">{text.token_why}</p>
            <Transition>{rebuild_on_change(facts)}</Transition>
            <ActionForm action=renew>
                <SubmitButton label=text.renew class="secondary" pending=progress.is_waiting />
            </ActionForm>
        </section>
    }
}

#[component]
fn TokenFactList(token: TokenFacts) -> impl IntoView {
    let text = use_text();
    view! {
        <dl>
            <Fact label=text.token_kind value=token.kind can_translate=true />
            <TimeFact label=text.issued time=token.issued />
            <TimeFact label=text.expires time=token.expires />
        </dl>
    }
}
