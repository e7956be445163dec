//! A layout for admins, and the status and the redirects of server functions.
#![expect(clippy::unwrap_used)]

use axum::Router;
use leptos::{prelude::*, server_fn::codec::GetUrl};
use leptos_axum::{LeptosRoutes, generate_route_list};
use leptos_router::{
    SsrMode,
    components::{Outlet, Route, Router, Routes},
    path,
};
use testkit::{Browser, Database, Engine};
use tpu_emulator::Emulator;
use tpu_leptos::{
    AuthError, AuthProvider, GuardedParentRoute, GuardedRoute, User, WithSignIn,
    auth::{Auth, Config, Error, oauth},
};

#[server(endpoint = "fail")]
async fn fail(with: Option<AuthError>) -> Result<(), ServerFnError> {
    match with {
        Some(error) => Err(error.into()),
        None => Err(ServerFnError::new("not found in our stock")),
    }
}

/// Errors that a call to `tpu-auth` can return inside a server function, each with its status.
const LIBRARY_ERRORS: [(Error, u16); 5] = [
    (Error::SessionFull, 413),
    (Error::ProviderUnavailable, 503),
    (Error::StoreUnavailable, 503),
    (Error::NotFound, 404),
    (Error::SignedOut, 401),
];

#[server(endpoint = "fail_as_auth_error")]
async fn fail_as_auth_error(index: usize) -> Result<(), AuthError> {
    let (error, _status) = LIBRARY_ERRORS[index];
    Err(error.into())
}

#[server(endpoint = "fail_as_server_fn_error")]
async fn fail_as_server_fn_error(index: usize) -> Result<(), ServerFnError> {
    let (error, _status) = LIBRARY_ERRORS[index];
    Err(error.into())
}

#[server(endpoint = "who")]
async fn who() -> Result<Option<i64>, ServerFnError> {
    let signed_in = tpu_leptos::optional_user().await?;
    Ok(signed_in.map(|signed_in| signed_in.user().user_id))
}

#[server(endpoint = "read", input = GetUrl, prefix = "/elsewhere")]
async fn read(number: u8) -> Result<u8, ServerFnError> {
    Ok(number)
}

#[server(endpoint = "pay", input = GetUrl)]
async fn pay() -> Result<(), ServerFnError> {
    leptos_axum::redirect("https://bank.example/pay");
    Ok(())
}

#[derive(Clone)]
struct FromLayout(&'static str);

#[component]
fn Layout() -> impl IntoView {
    provide_context(FromLayout("protected context"));
    view! { "protected layout" <Outlet /> }
}

#[component]
fn Page() -> impl IntoView {
    let data = Resource::new(|| (), async |()| "protected data".to_owned());
    view! { {expect_context::<FromLayout>().0} <Suspense>{move || data.get()}</Suspense> }
}

fn app() -> impl IntoView {
    let allow = |user: User| user.user_id == 1004;
    view! {
        <head></head>
        <Router>
            <AuthProvider>
                <Routes fallback=|| ()>
                    <GuardedParentRoute path=path!("admin") view=Layout allow forbidden=|| "admins only">
                        <Route path=path!("streamed") view=Page />
                        <Route path=path!("whole") view=Page ssr=SsrMode::Async />
                    </GuardedParentRoute>
                    <GuardedRoute path=path!("bare") view=|| "protected page" allow />
                </Routes>
            </AuthProvider>
        </Router>
    }
}

async fn serve() -> (String, Emulator, Database) {
    let emulator = Emulator::start(Default::default()).await.unwrap();
    let mut provider = oauth::Config::new("demo", "demo-secret");
    provider.oauth_url = emulator.url().parse().unwrap();
    let client = oauth::Client::new(provider).unwrap();

    let database = Database::new(Engine::Sqlite).await;
    let mut config = Config::new("http://localhost".parse().unwrap());
    config.database_url = database.url.as_str().into();
    let auth = Auth::open(client, config).await.unwrap();

    let options = LeptosOptions::builder().output_name("app").build();
    let routes = Router::new()
        .leptos_routes(&options, generate_route_list(app), app)
        .with_state(options)
        .with_sign_in(&auth);

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let base = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, routes).await });
    (base, emulator, database)
}

/// The scenarios share one test and one app. While Leptos lists an app's routes, it stops resources
/// from loading in the whole process, which would disturb a test that runs in parallel.
#[tokio::test(flavor = "multi_thread")]
async fn pages_and_functions_get_their_true_status() {
    let (base, _emulator, database) = serve().await;

    only_an_admin_sees_the_guarded_pages(&base).await;
    an_auth_error_keeps_its_status(&base).await;
    an_error_of_tpu_auth_keeps_its_status(&base).await;
    a_function_returns_only_to_our_own_pages(&base).await;
    optional_user_tells_a_stranger_from_an_outage(&base, &database).await;
}

async fn a_function_returns_only_to_our_own_pages(base: &str) {
    let (home, own_page) = ("http://localhost/", "http://localhost/form?a=1");
    for (path, referer, location) in [
        ("/elsewhere/read?number=1", own_page, own_page),
        ("/elsewhere/read?number=1", "https://evil.example/", home),
        ("/elsewhere/read?number=x", "https://evil.example/", home),
        (
            "/api/pay",
            "https://bank.example/",
            "https://bank.example/pay",
        ),
    ] {
        let as_a_form = |request: reqwest::RequestBuilder| {
            request
                .header("accept", "text/html")
                .header("referer", referer)
        };
        let (browser, url) = (Browser::default(), format!("{base}{path}"));
        let reply = browser.send(reqwest::Method::GET, &url, as_a_form).await;
        assert_eq!(reply.location(), location, "{path} from {referer}");
    }
}

async fn optional_user_tells_a_stranger_from_an_outage(base: &str, database: &Database) {
    let url = format!("{base}/api/who");
    let stranger = Browser::default();
    let student = stranger.signed_in(base, "ivanov").await;
    assert_eq!(stranger.post(&url).await.text, "null");
    assert_eq!(student.post(&url).await.text, "1001");

    let not_cached = stranger.signed_in(base, "ivanov").await;
    database.set_down(true).await;
    assert_eq!(not_cached.post(&url).await.status, 503);
}

async fn only_an_admin_sees_the_guarded_pages(base: &str) {
    let stranger = Browser::default();
    let student = stranger.signed_in(base, "ivanov").await;
    let admin = stranger.signed_in(base, "petrova").await;

    for (path, shown, refusal) in [
        ("/admin/streamed", "protected data", "admins only"),
        ("/admin/whole", "protected context", "admins only"),
        ("/bare", "protected page", "not allowed here"),
    ] {
        let url = format!("{base}{path}");

        let reply = stranger.get(&url).await;
        assert_eq!(reply.status, 303);
        assert_eq!(reply.location(), format!("/auth/login?return_to={path}"));
        assert_eq!(reply.text, "");

        let reply = student.get(&url).await;
        assert_eq!(reply.status, 403);
        assert_eq!(reply.header("cache-control"), "no-store");
        assert!(reply.text.contains(refusal), "{}", reply.text);
        assert!(!reply.text.contains("protected"), "{}", reply.text);

        let reply = admin.get(&url).await;
        assert_eq!(reply.status, 200);
        assert!(reply.text.contains(shown), "{}", reply.text);
    }
}

async fn an_auth_error_keeps_its_status(base: &str) {
    let student = Browser::default().signed_in(base, "ivanov").await;
    let url = format!("{base}/api/fail");

    for (error, status) in [
        ("not-allowed", 403),
        ("signed-out", 401),
        ("not-found", 404),
        ("tpu-unavailable", 503),
    ] {
        let reply = student.post_form(&url, &[("with", error)]).await;
        assert_eq!(reply.status, status, "{error}");
    }

    let apps_own_error = student.post_form(&url, &[]).await;
    assert_eq!(apps_own_error.status, 500);
}

async fn an_error_of_tpu_auth_keeps_its_status(base: &str) {
    let student = Browser::default().signed_in(base, "ivanov").await;

    let mut wrong_statuses = Vec::new();
    for function in ["fail_as_auth_error", "fail_as_server_fn_error"] {
        let url = format!("{base}/api/{function}");
        for (index, (error, status)) in LIBRARY_ERRORS.into_iter().enumerate() {
            let reply = student
                .post_form(&url, &[("index", &index.to_string())])
                .await;
            if reply.status != status {
                wrong_statuses.push((function, error, reply.status));
            }
        }
    }
    assert_eq!(wrong_statuses, []);
}
