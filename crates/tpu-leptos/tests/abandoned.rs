//! An app whose clients leave while a page waits for a resource, or a server function works.
#![expect(clippy::unwrap_used)]

use std::{sync::Arc, time::Duration};

use axum::Router;
use futures_util::future::join_all;
use leptos::prelude::*;
use leptos_axum::{LeptosRoutes, generate_route_list};
use leptos_router::{
    SsrMode,
    components::{Route, Router, Routes},
    path,
};
use reqwest::Method;
use testkit::{Browser, Database, Engine, eventually};
use tokio::sync::watch;
use tpu_leptos::{
    AuthProvider, WithSignIn,
    auth::{Auth, Config, oauth},
};

const MOMENT: Duration = Duration::from_millis(500);

/// The app's slow work, which ends when the test says so.
#[derive(Clone, Default)]
struct Work {
    is_released: watch::Sender<bool>,
    started: watch::Sender<usize>,
    finished: watch::Sender<usize>,
    /// Every request's context holds a clone.
    contexts: Arc<()>,
}

impl Work {
    async fn run(&self) {
        self.started.send_modify(|count| *count += 1);
        self.is_released
            .subscribe()
            .wait_for(|it| *it)
            .await
            .unwrap();
        self.finished.send_modify(|count| *count += 1);
    }
}

#[server(endpoint = "book")]
async fn book() -> Result<(), ServerFnError> {
    expect_context::<Work>().run().await;
    Ok(())
}

#[component]
fn Slow() -> impl IntoView {
    let booking = Resource::new(|| (), |()| book());
    view! { <Suspense>{move || booking.get().map(|_| "booked")}</Suspense> }
}

fn app() -> impl IntoView {
    view! {
        <head></head>
        <Router>
            <AuthProvider>
                <Routes fallback=|| ()>
                    <Route path=path!("streamed") view=Slow />
                    <Route path=path!("whole") view=Slow ssr=SsrMode::Async />
                </Routes>
            </AuthProvider>
        </Router>
    }
}

async fn serve(work: &Work, database: &Database) -> String {
    let mut provider = oauth::Config::new("unused", "unused");
    provider.oauth_url = "http://127.0.0.1:1".parse().unwrap();
    let mut config = Config::new("http://localhost".parse().unwrap());
    config.database_url = database.url.as_str().into();
    let auth = Auth::open(oauth::Client::new(provider).unwrap(), config)
        .await
        .unwrap();

    let (options, work) = (
        LeptosOptions::builder().output_name("app").build(),
        work.clone(),
    );
    // One copy, however often the router is cloned.
    let work = Arc::new(work);
    let context = move || provide_context(Work::clone(&work));
    let routes = Router::new()
        .leptos_routes_with_context(&options, generate_route_list(app), context, app)
        .with_state(options)
        .with_sign_in(&auth);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let base = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, routes).await });
    base
}

/// One test, because listing the routes stops resources from loading in the whole process.
#[tokio::test(flavor = "multi_thread")]
async fn what_is_abandoned_is_finished_freed_and_bounded() {
    let (work, database) = (Work::default(), Database::new(Engine::Sqlite).await);
    let (base, browser) = (serve(&work, &database).await, Browser::default());
    let idle = Arc::strong_count(&work.contexts);
    let release = async || {
        work.is_released.send_replace(true);
        let is_finished = async || *work.finished.borrow() == *work.started.borrow();
        eventually("the work is finished", is_finished).await;
        eventually("all is freed", async || {
            Arc::strong_count(&work.contexts) == idle
        })
        .await;
        work.is_released.send_replace(false);
    };
    let [streamed, whole, function] =
        ["streamed", "whole", "api/book"].map(|path| format!("{base}/{path}"));

    for (method, url) in [
        (Method::GET, &whole),
        (Method::GET, &streamed),
        (Method::POST, &function),
    ] {
        browser.abandon(method, url, MOMENT).await;
    }
    browser.send(Method::HEAD, &streamed, |it| it).await;
    eventually("all have started", async || *work.started.borrow() == 4).await;
    release().await;

    for _ in 0..8 {
        join_all((0..50).map(|_| browser.abandon(Method::GET, &whole, MOMENT))).await;
    }
    assert!(
        *work.started.borrow() < 300,
        "{} pages",
        *work.started.borrow()
    );
    release().await;
}
