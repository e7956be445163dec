use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use tpu_leptos::AuthError;
#[cfg(feature = "ssr")]
use tpu_leptos::require_user;

#[cfg(feature = "ssr")]
use crate::server::{device_name, forms::report, moment};
use crate::{
    Site, browser,
    components::{Fact, Heading, Loading, Moment, MomentFact, SubmitButton},
    notice::{Notice, announced_action, recover_from_load},
    site::use_text,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct Device {
    id: String,
    name: String,
    address: Option<String>,
    first_seen: Moment,
    last_seen: Moment,
    is_current: bool,
    /// Known for the current device only.
    is_remembered: bool,
}

#[server(endpoint = "list_devices")]
async fn list_devices() -> Result<Vec<Device>, AuthError> {
    let (signed_in, language) = (require_user().await?, Site::current().language);
    let devices = signed_in.devices().await?.into_iter().map(|device| Device {
        name: device_name(&device.user_agent, language),
        address: device.address.map(|address| address.to_string()),
        first_seen: moment::from_system(device.first_seen, language),
        last_seen: moment::from_system(device.last_seen, language),
        is_current: device.is_current,
        is_remembered: device.is_current && signed_in.is_remembered(),
        id: device.id,
    });
    Ok(devices.collect())
}

#[server(endpoint = "end_device")]
async fn end_device(id: String) -> Result<(), AuthError> {
    report(
        require_user().await?.end_device(&id).await,
        Notice::Ended,
        "/sessions",
    )
    .await
}

#[server(endpoint = "end_other_devices")]
async fn end_other_devices() -> Result<u64, AuthError> {
    report(
        require_user().await?.end_other_devices().await,
        Notice::EndedOthers,
        "/sessions",
    )
    .await
}

#[server(endpoint = "remember_device")]
async fn remember_device(remember: bool) -> Result<bool, AuthError> {
    let visitor: tpu_leptos::auth::Visitor = leptos_axum::extract().await?;
    report(
        visitor.remember(remember).await.map(|()| remember),
        Notice::Saved,
        "/sessions",
    )
    .await
}

#[component]
pub fn Devices() -> impl IntoView {
    let text = use_text();
    let end = announced_action::<EndDevice>(Notice::Ended);
    let end_others = announced_action::<EndOtherDevices>(Notice::EndedOthers);
    let changes = move || end.version().get() + end_others.version().get();
    let devices = Resource::new(changes, |_| list_devices());
    // The button that had the focus is about to go.
    Effect::watch(changes, |_, _, _| browser::focus_heading(), false);

    let list = move || {
        devices.get().map(|devices| match devices {
            Ok(devices) => {
                let end_all = (devices.len() > 1).then(|| {
                    view! {
                        <ActionForm action=end_others>
                            <SubmitButton label=text.end_others class="primary" pending=end_others.pending() />
                        </ActionForm>
                    }
                });
                let card = |device| view! { <DeviceCard device end /> };
                view! { <ul>{devices.into_iter().map(card).collect_view()}</ul> {end_all} }.into_any()
            }
            Err(error) => view! { <ListFailure error /> }.into_any(),
        })
    };
    view! {
        <div class="devices">
            <Heading title=text.devices />
            <p class="muted">{text.devices_lead}</p>
            <Transition fallback=Loading>{list}</Transition>
            <p class="panel muted">{text.devices_caveat}</p>
        </div>
    }
}

#[component]
fn DeviceCard(device: Device, end: ServerAction<EndDevice>) -> impl IntoView {
    let (
        text,
        Device {
            id,
            name,
            is_current,
            is_remembered,
            ..
        },
    ) = (use_text(), device.clone());
    let corner = if is_current {
        view! { <span class="badge">{text.this_device}</span> }.into_any()
    } else {
        let ours = id.clone();
        let pending =
            Signal::derive(move || end.input().read().as_ref().is_some_and(|it| it.id == ours));
        view! {
            <ActionForm action=end>
                <input type="hidden" name="id" value=id />
                <SubmitButton label=text.end class="secondary" pending subject=name />
            </ActionForm>
        }
        .into_any()
    };
    let has_choice = is_current && Site::current().asks_to_remember;
    view! {
        <li class="card">
            <div class="title"><h2>{device.name}</h2> {corner}</div>
            <dl>
                <Fact label=text.address value=device.address />
                <MomentFact label=text.first_seen value=Some(device.first_seen) />
                <MomentFact label=text.last_seen value=Some(device.last_seen) />
            </dl>
            {has_choice.then(|| view! { <RememberChoice is_remembered /> })}
        </li>
    }
}

#[component]
fn RememberChoice(is_remembered: bool) -> impl IntoView {
    let (text, choose) = (
        use_text(),
        announced_action::<RememberDevice>(Notice::Saved),
    );
    let is_remembered = Memo::new(move |before| match choose.value().get() {
        Some(Ok(now)) => now,
        _ => before.copied().unwrap_or(is_remembered),
    });
    let either = move |yes, no| move || if is_remembered.get() { yes } else { no };
    view! {
        <div class="title choice">
            <p>{either(text.is_remembered, text.is_not_remembered)}</p>
            <ActionForm action=choose>
                <button class="secondary" name="remember" value=either("false", "true")>
                    {either(text.forget, text.remember)}
                </button>
            </ActionForm>
        </div>
    }
}

/// On a page load the server's error page takes its place, with a true status and a request id.
#[component]
fn ListFailure(error: AuthError) -> impl IntoView {
    #[cfg(feature = "ssr")]
    tpu_leptos::respond_with(error);
    recover_from_load(error);
    let text = use_text();
    view! {
        <div class="card" role="alert">
            <p>{text.describe(error).join(". ")}</p>
            <a class="secondary" href="/sessions" rel="external">{text.try_again}</a>
        </div>
    }
}
