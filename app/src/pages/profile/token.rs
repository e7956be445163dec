use leptos::prelude::*;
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
        issued: info.created.as_deref().map(|time| moment::from_tpu(time, language)),
        expires: info.expired.as_deref().map(|time| moment::from_tpu(time, language)),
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
    // A refresh also brings the profile up to date.
    let renewals = Memo::new(move |before: Option<&u32>| {
        let has_renewed = !renew.pending().get() && matches!(*renew.value().read(), Some(Ok(())));
        before.copied().unwrap_or(0) + u32::from(has_renewed)
    });
    Effect::watch(move || renewals.track(), move |(), _, _| auth.recheck(), false);
    let status = Resource::new(move || renewals.get(), |_| token_status());
    let facts = move || {
        status.get().map(|status| match status {
            Ok(Some(token)) => view! {
                <dl>
                    <Fact label=text.token_kind value=token.kind />
                    <MomentFact label=text.issued value=token.issued />
                    <MomentFact label=text.expires value=token.expires />
                </dl>
            }
            .into_any(),
            _ => view! { <p>{text.token_unknown}</p> }.into_any(),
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
