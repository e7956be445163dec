//! The page that lists the user's sessions, one for each device, and lets the user end them.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};
#[cfg(feature = "ssr")]
use tpu_leptos::require_user;
use tpu_leptos::{AuthError, TimeLimitedClient};

#[cfg(feature = "ssr")]
use crate::server::{device_name, forms::finish_action, time_in_words};
use crate::{
    Site,
    action::{Progress, action_with_notice},
    browser,
    components::{Fact, Heading, Loading, SubmitButton, TimeFact, TimeInWords, rebuild_on_change},
    notice::{Notice, recover_from_failed_load},
    site::{use_language, use_text},
    text::Language,
};

const THIS_PAGE: &str = "/sessions";

#[derive(Clone, Serialize, Deserialize)]
pub struct Device {
    id: String,
    name: String,
    address: Option<String>,
    first_seen: TimeInWords,
    last_seen: TimeInWords,
    is_current: bool,
    /// Whether the device stays signed in after its browser closes. The server knows this for the
    /// current device only.
    is_remembered: bool,
}

#[server(endpoint = "list_devices", client = TimeLimitedClient)]
async fn list_devices(language: Option<Language>) -> Result<Vec<Device>, AuthError> {
    let signed_in = require_user().await?;
    let language = language.unwrap_or(Site::current().language);

    let devices = signed_in.devices().await?;
    let devices = devices.into_iter().map(|device| Device {
        name: device_name(&device.user_agent, language),
        address: device.address.map(|address| address.to_string()),
        first_seen: time_in_words::from_system(device.first_seen, language),
        last_seen: time_in_words::from_system(device.last_seen, language),
        is_current: device.is_current,
        is_remembered: device.is_current && signed_in.is_remembered(),
        id: device.id,
    });
    Ok(devices.collect())
}

#[server(endpoint = "end_device")]
async fn end_device(id: String) -> Result<(), AuthError> {
    let signed_in = require_user().await?;
    let result = signed_in.end_device(&id).await;
    finish_action(result, Notice::Ended, THIS_PAGE).await
}

#[server(endpoint = "end_other_devices")]
async fn end_other_devices() -> Result<u64, AuthError> {
    let signed_in = require_user().await?;
    let result = signed_in.end_other_devices().await;
    finish_action(result, Notice::EndedOthers, THIS_PAGE).await
}

/// Sets whether this device stays signed in after its browser closes, and returns the new value.
#[server(endpoint = "remember_device")]
async fn remember_device(remember: bool) -> Result<bool, AuthError> {
    let visitor: tpu_leptos::auth::Visitor = leptos_axum::extract().await?;
    let result = visitor.remember(remember).await;
    finish_action(result, Notice::Saved, THIS_PAGE).await?;
    Ok(remember)
}

/// The actions of the buttons that end sessions.
#[derive(Clone, Copy)]
struct EndActions {
    one: ServerAction<EndDevice>,
    one_progress: Progress,
    others: ServerAction<EndOtherDevices>,
    others_progress: Progress,
}

#[component]
pub fn Devices() -> impl IntoView {
    let text = use_text();
    let language = use_language();
    let (one, one_progress) = action_with_notice(Notice::Ended);
    let (others, others_progress) = action_with_notice(Notice::EndedOthers);
    let end = EndActions {
        one,
        one_progress,
        others,
        others_progress,
    };

    // The list is loaded again after each change.
    let changes = move || one_progress.successes.get() + others_progress.successes.get();
    let devices = Resource::new(changes, move |_| list_devices(language));

    // The new list will not have the button that was pressed, so the keyboard focus moves to the
    // heading.
    Effect::watch(changes, |_, _, _| browser::focus_heading(), false);

    let list = move || match devices.get() {
        Some(Ok(devices)) => view! { <DeviceList devices end /> }.into_any(),
        Some(Err(error)) => view! { <ListFailure error /> }.into_any(),
        None => ().into_any(),
    };

    view! {
        <div class="devices">
            <Heading title=text.devices />
            <p class="muted">{text.devices_lead}</p>
            <Transition fallback=Loading>{rebuild_on_change(list)}</Transition>
            <p class="panel muted">{text.devices_caveat}</p>
        </div>
    }
}

#[component]
fn DeviceList(devices: Vec<Device>, end: EndActions) -> impl IntoView {
    let text = use_text();

    let has_other_devices = devices.len() > 1;
    let end_others_form = has_other_devices.then(|| {
        let pending = end.others_progress.is_waiting;
        view! {
            <ActionForm action=end.others>
                <SubmitButton label=text.end_others class="primary" pending />
            </ActionForm>
        }
    });
    let cards = devices
        .into_iter()
        .map(|device| view! { <DeviceCard device end /> })
        .collect_view();

    view! {
        <ul>{cards}</ul>
        {end_others_form}
    }
}

#[component]
fn DeviceCard(device: Device, end: EndActions) -> impl IntoView {
    let text = use_text();

    let badge_or_button = if device.is_current {
        view! { <span class="badge">{text.this_device}</span> }.into_any()
    } else {
        view! { <EndDeviceForm id=device.id name=device.name.clone() end /> }.into_any()
    };

    let has_choice = device.is_current && Site::current().asks_to_remember;
    let choice = has_choice.then(|| view! { <RememberChoice at_first=device.is_remembered /> });

    view! {
        <li class="card">
            <div class="title">
                <h2 translate="no">{device.name}</h2>
                {badge_or_button}
            </div>
            <dl>
                <Fact label=text.address value=device.address />
                <TimeFact label=text.first_seen time=Some(device.first_seen) />
                <TimeFact label=text.last_seen time=Some(device.last_seen) />
            </dl>
            {choice}
        </li>
    }
}

#[component]
fn EndDeviceForm(id: String, name: String, end: EndActions) -> impl IntoView {
    // All cards share the action `end.one`. While it runs, its input holds the id of the device
    // that is being ended, and only that card's button is pending.
    let this_id = id.clone();
    let pending = Signal::derive(move || {
        let input = end.one.input().read();
        let is_this_device = input.as_ref().is_some_and(|input| input.id == this_id);
        is_this_device && end.one_progress.is_waiting.get()
    });

    view! {
        <ActionForm action=end.one>
            <input type="hidden" name="id" value=id />
            <SubmitButton label=use_text().end class="secondary" pending subject=name />
        </ActionForm>
    }
}

/// Says whether this device stays signed in, and has a button that changes it.
#[component]
fn RememberChoice(
    /// Whether the device was remembered when the list was loaded.
    at_first: bool,
) -> impl IntoView {
    let text = use_text();
    let (choose, _) = action_with_notice::<RememberDevice>(Notice::Saved);

    // A failed call leaves the previous value in place.
    let is_remembered = Memo::new(move |previous| match choose.value().get() {
        Some(Ok(saved)) => saved,
        _ => previous.copied().unwrap_or(at_first),
    });

    // `rebuild_on_change` replaces only a `<span>`, so the button around it stays, and keeps the
    // keyboard focus.
    let text_by_choice = move |if_remembered: &'static str, if_not: &'static str| {
        rebuild_on_change(move || {
            let shown = if is_remembered.get() {
                if_remembered
            } else {
                if_not
            };
            view! { <span>{shown}</span> }.into_any()
        })
    };

    // The new choice is sent in a hidden input and not as the button's `value`, because Safari
    // before 15.4 does not tell `ActionForm` which button was pressed.
    let opposite_choice = move || if is_remembered.get() { "false" } else { "true" };

    view! {
        <div class="title choice">
            <p>{text_by_choice(text.is_remembered, text.is_not_remembered)}</p>
            <ActionForm action=choose>
                <input type="hidden" name="remember" value=opposite_choice />
                <button class="secondary">{text_by_choice(text.forget, text.remember)}</button>
            </ActionForm>
        </div>
    }
}

#[component]
fn ListFailure(error: AuthError) -> impl IntoView {
    // When the server renders this view, it sends its error page instead of the whole devices page,
    // with a status and a request id.
    #[cfg(feature = "ssr")]
    tpu_leptos::respond_with(error);
    recover_from_failed_load(error);

    let text = use_text();
    view! {
        <div class="card" role="alert">
            <p>{text.describe(error).in_one_line()}</p>
            <a class="secondary" href=THIS_PAGE rel="external">{text.try_again}</a>
        </div>
    }
}
