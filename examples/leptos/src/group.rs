//! A page with the student's group, which comes from TPU's REST API.

use leptos::prelude::*;
use tpu_leptos::TimeLimitedClient;

#[component]
pub fn GroupPage() -> impl IntoView {
    let groups = Resource::new(|| (), |()| my_groups());
    let answer = move || {
        Suspend::new(async move {
            let text = match groups.await {
                Ok(groups) if groups.is_empty() => "TPU lists no group for you".to_owned(),
                Ok(groups) => format!("Group {}", groups.join(", ")),
                Err(_) => "We could not get your group from TPU. Try again later.".to_owned(),
            };
            view! { <p>{text}</p> }
        })
    };

    view! {
        <h1>"Your group"</h1>
        <Suspense>{answer}</Suspense>
    }
}

#[server(client = TimeLimitedClient)]
async fn my_groups() -> Result<Vec<String>, ServerFnError> {
    let signed_in = tpu_leptos::require_user().await?;
    let studies = signed_in.studies().await?;
    let groups = studies.into_iter().filter_map(|study| study.group);
    Ok(groups.collect())
}
