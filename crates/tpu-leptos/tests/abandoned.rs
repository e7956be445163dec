//! An app whose clients disconnect while a page waits for a resource, or a server function works.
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
use testkit::{Browser, Database, Engine, Reply, eventually};
use tokio::{net::TcpListener, sync::watch, time::timeout};
use tpu_emulator::{Account, Emulator};
use tpu_leptos::{
    AuthProvider, WithSignIn,
    auth::{Auth, Config, oauth},
};

/// How long a client waits before it disconnects.
const CLIENT_PATIENCE: Duration = Duration::from_millis(500);

/// The app's slow work. It ends only when the test lets it.
#[derive(Clone, Default)]
struct SlowWork {
    may_finish: watch::Sender<bool>,
    started: watch::Sender<usize>,
    finished: watch::Sender<usize>,
    /// Every request's context holds a clone, so the number of clones shows what is not yet freed.
    contexts: Arc<()>,
}

impl SlowWork {
    async fn run(&self) {
        self.started.send_modify(|count| *count += 1);

        let mut may_finish = self.may_finish.subscribe();
        may_finish.wait_for(|may_finish| *may_finish).await.unwrap();

        self.finished.send_modify(|count| *count += 1);
    }

    fn started(&self) -> usize {
        *self.started.borrow()
    }

    fn finished(&self) -> usize {
        *self.finished.borrow()
    }

    fn live_contexts(&self) -> usize {
        Arc::strong_count(&self.contexts)
    }
}

#[server(endpoint = "book")]
async fn book() -> Result<(), ServerFnError> {
    expect_context::<SlowWork>().run().await;
    Ok(())
}

#[component]
fn SlowPage() -> impl IntoView {
    let booking = Resource::new(|| (), |()| book());
    view! { <Suspense>{move || booking.get().map(|_| "booked")}</Suspense> }
}

fn app() -> impl IntoView {
    view! {
        <head></head>
        <Router>
            <AuthProvider>
                <Routes fallback=|| ()>
                    <Route path=path!("quick") view=|| "quick" />
                    <Route path=path!("streamed") view=SlowPage />
                    <Route path=path!("whole") view=SlowPage ssr=SsrMode::Async />
                </Routes>
            </AuthProvider>
        </Router>
    }
}

struct TestApp {
    base: String,
    work: SlowWork,
    /// The number of contexts while no request is running.
    idle_contexts: usize,
    emulator: Emulator,
    _database: Database,
}

impl TestApp {
    async fn start() -> Self {
        let emulator = Emulator::start(Default::default()).await.unwrap();
        let mut provider = oauth::Config::new("demo", "demo-secret");
        provider.oauth_url = emulator.url().parse().unwrap();
        let client = oauth::Client::new(provider).unwrap();

        let database = Database::new(Engine::Sqlite).await;
        let mut config = Config::new("http://localhost".parse().unwrap());
        config.database_url = database.url.as_str().into();
        let auth = Auth::open(client, config).await.unwrap();

        let work = SlowWork::default();
        // The clones of the router share this one copy, so they do not count as contexts.
        let shared_work = Arc::new(work.clone());
        let context = move || provide_context(SlowWork::clone(&shared_work));

        let options = LeptosOptions::builder().output_name("app").build();
        let routes = Router::new()
            .leptos_routes_with_context(&options, generate_route_list(app), context, app)
            .with_state(options)
            .with_sign_in(&auth);

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let base = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(async { axum::serve(listener, routes).await });

        Self {
            base,
            idle_contexts: work.live_contexts(),
            work,
            emulator,
            _database: database,
        }
    }

    fn url(&self, path: &str) -> String {
        format!("{}{path}", self.base)
    }

    async fn sign_in_with_id(&self, user_id: i64) -> Browser {
        let login = format!("student{user_id}");
        let account = Account::new(user_id, &login, "A B");
        self.emulator.put_account(account);
        Browser::default().signed_in(&self.base, &login).await
    }

    /// Abandons `/whole` 400 times, which is well over the limit.
    async fn abandon_many_pages(&self, browser: &Browser) {
        let url = self.url("/whole");
        for _ in 0..8 {
            let requests = (0..50).map(|_| browser.abandon(Method::GET, &url, CLIENT_PATIENCE));
            join_all(requests).await;
        }
    }

    /// Gets a page. The time limit is shorter than that of the abandoned pages, so a request that
    /// waits for those fails the test.
    async fn get(&self, browser: &Browser, path: &str) -> Reply {
        let reply = timeout(Duration::from_secs(30), browser.get(&self.url(path))).await;
        reply.unwrap_or_else(|_| panic!("{path} waits for the abandoned pages"))
    }

    /// Lets the slow work end, and checks that all of it is finished and freed.
    async fn finish_work(&self) {
        let work = &self.work;
        work.may_finish.send_replace(true);

        let is_finished = async || work.finished() == work.started();
        eventually("the work is finished", is_finished).await;
        let is_freed = async || work.live_contexts() == self.idle_contexts;
        eventually("all is freed", is_freed).await;

        work.may_finish.send_replace(false);
    }
}

/// The scenarios share one test and one app. While Leptos lists an app's routes, it stops resources
/// from loading in the whole process, which would disturb a test that runs in parallel.
#[tokio::test(flavor = "multi_thread")]
async fn what_is_abandoned_is_finished_freed_and_bounded() {
    let app = TestApp::start().await;

    pages_and_functions_are_finished(&app).await;
    abandoned_pages_are_limited(&app).await;

    // These ids would share one limit if users were grouped by a remainder of the id.
    let stranger = Browser::default();
    let student = app.sign_in_with_id(64).await;
    let classmate = app.sign_in_with_id(128).await;
    one_visitor_does_not_hold_up_another(&app, &stranger, &student).await;
    one_visitor_does_not_hold_up_another(&app, &student, &classmate).await;
    only_the_slow_page_waits_and_not_for_ever(&app).await;
}

async fn pages_and_functions_are_finished(app: &TestApp) {
    let browser = Browser::default();
    for (method, path) in [
        (Method::GET, "/whole"),
        (Method::GET, "/streamed"),
        (Method::POST, "/api/book"),
    ] {
        browser
            .abandon(method, &app.url(path), CLIENT_PATIENCE)
            .await;
    }
    // The server drops the body of a HEAD request without reading it.
    let streamed = app.url("/streamed");
    browser
        .send(Method::HEAD, &streamed, |request| request)
        .await;

    eventually("all have started", async || app.work.started() == 4).await;
    app.finish_work().await;
}

async fn abandoned_pages_are_limited(app: &TestApp) {
    app.abandon_many_pages(&Browser::default()).await;

    let started = app.work.started();
    assert!(started < 300, "{started} pages");
    app.finish_work().await;
}

async fn one_visitor_does_not_hold_up_another(app: &TestApp, leaving: &Browser, other: &Browser) {
    app.abandon_many_pages(leaving).await;

    let started_before = app.work.started();
    let let_it_finish = async {
        let has_started = async || app.work.started() > started_before;
        eventually("the other visitor's page starts", has_started).await;
        app.finish_work().await;
    };
    let (reply, ()) = tokio::join!(app.get(other, "/whole"), let_it_finish);
    assert_eq!(reply.status, 200);
}

async fn only_the_slow_page_waits_and_not_for_ever(app: &TestApp) {
    let stranger = Browser::default();
    app.abandon_many_pages(&stranger).await;

    assert_eq!(app.get(&stranger, "/quick").await.status, 200);
    let new_user = app.sign_in_with_id(192).await;
    assert_eq!(app.get(&new_user, "/auth/me").await.status, 200);

    let refusal = app.get(&stranger, "/whole").await;
    assert_eq!(refusal.status, 429);
    assert_eq!(refusal.header("retry-after"), "5");

    // Once the abandoned pages have ended, the page is served again.
    app.finish_work().await;
    app.work.may_finish.send_replace(true);
    assert_eq!(app.get(&stranger, "/whole").await.status, 200);
}
