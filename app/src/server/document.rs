//! The HTML document around a page: the doctype, the `<head>` and the `<body>`.
//!
//! The type of a Leptos view names every element and attribute in it, and a debug build puts that
//! type into symbol names. Apple's linker fails on a symbol of about 1 MiB, so the views here hide
//! their types with `into_any`.

use leptos::prelude::*;
use leptos_meta::MetaTags;

use super::PlainPage;
use crate::{App, site::use_text};

/// Stops phones from turning ids into telephone links. Such a link would also break hydration,
/// because the wasm expects exactly the HTML that the server has sent.
const NO_AUTOMATIC_LINKS: &str = "telephone=no, email=no, address=no, date=no";

/// Tells an HTML page where its stylesheet, its wasm and its other files are.
#[derive(Clone)]
pub struct Links {
    /// The URL path with which the address of each such file begins.
    pub root: String,
    /// The options for loading the wasm, or `None` if this build has no wasm.
    pub hydration: Option<LeptosOptions>,
}

/// Returns the document of the app, which the wasm then makes interactive.
pub fn shell(links: Links) -> impl IntoView {
    view! { <Document links><App /></Document> }.into_any()
}

/// Returns the document of a page that has no wasm.
pub fn plain_document(links: Links, page: PlainPage) -> impl IntoView {
    // No wasm will read the page's data, so Leptos must not add the scripts that carry that data
    // for hydration.
    if let Some(context) = Owner::current_shared_context() {
        context.set_is_hydrating(false);
    }

    let links = Links {
        hydration: None,
        ..links
    };
    view! { <Document links>{page.view()}</Document> }.into_any()
}

#[component]
fn Document(links: Links, children: Children) -> impl IntoView {
    view! {
        <!DOCTYPE html>
        <html lang=use_text().code>
            <Head links />
            <body>{children()}</body>
        </html>
    }
}

#[component]
fn Head(links: Links) -> impl IntoView {
    let icon = format!("{}/favicon.svg", links.root);
    let style = format!("{}/pkg/tpu-portal.css", links.root);
    let scripts = links.hydration.map(|options| {
        view! {
            <AutoReload options=options.clone() />
            <HydrationScripts options root=links.root />
        }
        .into_any()
    });

    view! {
        <head>
            <meta charset="utf-8" />
            <meta name="viewport" content="width=device-width, initial-scale=1" />
            <meta name="color-scheme" content="light dark" />
            <meta name="format-detection" content=NO_AUTOMATIC_LINKS />
            <MetaTags />
            <link rel="icon" href=icon />
            <link rel="stylesheet" href=style />
            {scripts}
        </head>
    }
    .into_any()
}
