use leptos::{prelude::*, server_fn::ServerFn};

use super::{studies::study_card, while_signed_in};
use crate::{
    components::{Action, ActionButton, fact, fact_to_copy, heading, moment},
    functions::{self, RenewToken},
    model::Person,
    portal::{Notice, Portal},
};

pub fn profile() -> AnyView {
    while_signed_in(|portal| {
        // A memo, so that a recheck which changes nothing leaves the focus where it is.
        let person = Memo::new(move |_| Some(portal.account.read().as_ref()?.person.clone()));
        view! {
            <div class="profile">
                {move || person.get().map(|person| person_card(portal, person))}
                <div class="side">
                    {portal.has_study_card.then(|| study_card(portal))} {token_panel(portal)}
                </div>
            </div>
        }
        .into_any()
    })
}

fn person_card(portal: Portal, person: Person) -> AnyView {
    let text = portal.text;
    let facts = vec![
        fact_to_copy(text.login, person.login),
        fact_to_copy(text.email, person.email),
        fact_to_copy(text.user_id, person.user_id),
        fact_to_copy(text.lichnost_id, person.lichnost_id),
        fact(text.last_name, person.last_name),
        fact(text.first_name, person.first_name),
        fact(text.patronymic, person.patronymic),
    ];
    view! {
        <div class="person">
            <span class="initials" aria-hidden="true">{person.initials}</span>
            {heading(text.profile, person.name)}
        </div>
        <section class="card" aria-labelledby="account">
            <h2 id="account">{text.account}</h2>
            <dl>{facts}</dl>
        </section>
    }
    .into_any()
}

fn token_panel(portal: Portal) -> AnyView {
    let text = portal.text;
    let status = move || match portal.account.read().as_ref().and_then(|it| it.token.clone()) {
        Some(token) => {
            let facts = vec![
                fact(text.token_kind, token.kind),
                moment(text.issued, token.issued),
                moment(text.expires, token.expires),
            ];
            view! { <dl>{facts}</dl> }.into_any()
        }
        None => view! { <p>{text.token_unknown}</p> }.into_any(),
    };
    let action: Action = |portal, _| {
        Box::pin(async move {
            let asker = portal.user_id.get_untracked();
            let account = functions::renew_token().await?;
            // Another tab may have logged out meanwhile.
            if asker == portal.user_id.get_untracked() {
                portal.set_account(Some(account));
                portal.notice.set(Some(Notice::Said(portal.text.renewed)));
            }
            Ok(())
        })
    };
    view! {
        <section class="panel" aria-labelledby="token">
            <h2 id="token">{text.token}</h2>
            <p class="muted">{text.token_why}</p>
            {status}
            <ActionButton path=RenewToken::PATH action label=text.renew class="secondary" />
        </section>
    }
    .into_any()
}
