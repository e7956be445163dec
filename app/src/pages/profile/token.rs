use leptos::{either::Either, prelude::*};
use serde::{Deserialize, Serialize};
use tpu_leptos::{AuthError, use_auth};

use crate::{
    components::{Fact, Moment, MomentFact, SubmitButton},
    notice::{Notice, announced_action},
    site::use_text,
};

/// What TPU says about the token. The token itself stays on the server.
#[derive(Clone, Serialize, Deserialize)]
pub struct TokenFacts {
    kind: Option<String>,
    issued: Option<Moment>,
    expires: Option<Moment>,
}

#[server(endpoint = "token_status")]
async fn token_status() -> Result<Option<TokenFacts>, AuthError> {
    use crate::{Site, server::moment};
    let (signed_in, language) = (tpu_leptos::require_user().await?, Site::current().language);
    Ok(signed_in.token_info().map(|info| TokenFacts {
        kind: match info.kind.as_deref() {
            Some("personal") => Some(language.text().personal.into()),
            Some("system") => Some(language.text().system.into()),
            other => other.map(String::from),
        },
        issued: info
            .created
            .as_deref()
            .map(|time| moment::from_tpu(time, language)),
        expires: info
            .expired
            .as_deref()
            .map(|time| moment::from_tpu(time, language)),
    }))
}

#[server(endpoint = "renew_token")]
async fn renew_token() -> Result<(), AuthError> {
    let outcome = tpu_leptos::renew_sign_in().await.map(drop);
    crate::server::forms::report(outcome, Notice::Renewed, "/profile#token").await
}

#[component]
pub fn TokenPanel() -> impl IntoView {
    let (text, auth) = (use_text(), use_auth());
    let renew = announced_action::<RenewToken>(Notice::Renewed);
    let status = Resource::new(move || renew.version().get(), |_| token_status());
    // A refresh also brings the profile up to date.
    Effect::new(move || {
        if matches!(*renew.value().read(), Some(Ok(()))) {
            auth.recheck();
        }
    });
    let facts = move || {
        Some(match status.get()? {
            Ok(Some(token)) => Either::Left(view! {
                <dl>
                    <Fact label=text.token_kind value=token.kind />
                    <MomentFact label=text.issued value=token.issued />
                    <MomentFact label=text.expires value=token.expires />
                </dl>
            }),
            _ => Either::Right(view! { <p>{text.token_unknown}</p> }),
        })
    };
    view! {
        <section class="panel" aria-labelledby="token">
            <h2 id="token">{text.token}</h2>
            <p class="muted">{text.token_why}</p>
            <Transition>{facts}</Transition>
            <ActionForm action=renew>
                <SubmitButton label=text.renew class="secondary" pending=renew.pending() />
            </ActionForm>
        </section>
    }
}
