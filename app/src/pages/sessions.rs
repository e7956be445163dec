use leptos::{prelude::*, server_fn::ServerFn, task::spawn_local};

use super::while_signed_in;
use crate::{
    browser,
    components::{Action, ActionButton, fact, heading, moment, placeholder},
    functions::{self, EndDevice, EndOtherDevices},
    model::Device,
    portal::{Notice, Portal},
    problem::Problem,
};

pub fn sessions() -> AnyView {
    while_signed_in(|portal| {
        let text = portal.text;
        // On a page load the server has just sent the list.
        if portal.is_hydrated.get_untracked() {
            portal.devices.set(None);
            spawn_local(reload(portal));
        }
        let list = move || match portal.devices.get() {
            None => placeholder(),
            Some(Ok(devices)) => device_list(portal, devices),
            Some(Err(problem)) => view! {
                <div class="card" role="alert">
                    <p>{problem.words(text).join(". ")}</p>
                    <a class="secondary" href="/sessions" rel="external">{text.try_again}</a>
                </div>
            }
            .into_any(),
        };
        view! {
            <div class="devices">
                {heading(text.devices, text.devices.into())}
                <p class="muted">{text.devices_lead}</p>
                {list}
                <p class="panel muted">{text.devices_caveat}</p>
            </div>
        }
        .into_any()
    })
}

fn device_list(portal: Portal, devices: Vec<Device>) -> AnyView {
    let action: Action = |portal, _| {
        Box::pin(async move {
            functions::end_other_devices().await?;
            after_ending(portal, portal.text.ended_others).await
        })
    };
    let label = portal.text.end_others;
    let end_others = (devices.len() > 1).then(
        || view! { <ActionButton path=EndOtherDevices::PATH action label class="primary" /> },
    );
    let cards = devices.into_iter().map(|device| device_card(portal, device)).collect_view();
    view! { <ul>{cards}</ul> {end_others} }.into_any()
}

fn device_card(Portal { text, .. }: Portal, device: Device) -> AnyView {
    let action: Action = |portal, id| {
        Box::pin(async move {
            match functions::end_device(id).await {
                // Not found: it has ended by itself.
                Ok(()) | Err(Problem::NotFound) => after_ending(portal, portal.text.ended).await,
                failure => failure,
            }
        })
    };
    let corner = if device.is_current {
        view! { <span class="badge">{text.this_device}</span> }.into_any()
    } else {
        let (id, subject) = (device.id, device.name.clone());
        view! {
            <ActionButton path=EndDevice::PATH action id subject label=text.end class="secondary" />
        }
        .into_any()
    };
    let facts = vec![
        fact(text.address, device.address),
        moment(text.first_seen, device.first_seen),
        moment(text.last_seen, device.last_seen),
    ];
    view! {
        <li class="card">
            <div class="title"><h2>{device.name}</h2> {corner}</div>
            <dl>{facts}</dl>
        </li>
    }
    .into_any()
}

async fn reload(portal: Portal) {
    portal.load(portal.devices, functions::list_devices()).await;
}

async fn after_ending(portal: Portal, words: &'static str) -> Result<(), Problem> {
    reload(portal).await;
    // The button that had the focus is gone.
    browser::focus_heading();
    portal.notice.set(Some(Notice::Said(words)));
    Ok(())
}
