//! A layout for admins, and the status of an `AuthError` inside a `ServerFnError`.
#![expect(clippy::unwrap_used)]

use axum::Router;
use leptos::prelude::*;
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
    auth::{Auth, Config, oauth},
};

#[server(endpoint = "fail")]
async fn fail(with: Option<AuthError>) -> Result<(), ServerFnError> {
    Err(with.map_or(ServerFnError::new("not found in our stock"), Into::into))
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
    let database = Database::new(Engine::Sqlite).await;
    let mut provider = oauth::Config::new("demo", "demo-secret");
    provider.oauth_url = emulator.url().parse().unwrap();
    let mut config = Config::new("http://localhost".parse().unwrap());
    config.database_url = database.url.as_str().into();
    let auth = Auth::open(oauth::Client::new(provider).unwrap(), config)
        .await
        .unwrap();

    let options = LeptosOptions::builder().output_name("app").build();
    let routes = Router::new().leptos_routes(&options, generate_route_list(app), app);
    let routes = routes.with_state(options).with_sign_in(&auth);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let base = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, routes).await });
    (base, emulator, database)
}

// One test, because Leptos switches resources off for the whole process while it lists routes.
#[tokio::test(flavor = "multi_thread")]
async fn pages_and_functions_get_their_true_status() {
    let (base, _emulator, _database) = serve().await;
    let stranger = Browser::default();
    let student = stranger.signed_in(&base, "ivanov").await;
    let admin = stranger.signed_in(&base, "petrova").await;

    for (path, shown, refusal) in [
        ("/admin/streamed", "protected data", "admins only"),
        ("/admin/whole", "protected context", "admins only"),
        ("/bare", "protected page", "not allowed here"),
    ] {
        let url = format!("{base}{path}");
        let reply = stranger.get(&url).await;
        let login = format!("/auth/login?return_to={path}");
        assert_eq!(
            (reply.status, reply.location(), &*reply.text),
            (303, &*login, "")
        );

        let reply = student.get(&url).await;
        assert_eq!(
            (reply.status, reply.header("cache-control")),
            (403, "no-store")
        );
        assert!(
            reply.text.contains(refusal) && !reply.text.contains("protected"),
            "{}",
            reply.text
        );

        let reply = admin.get(&url).await;
        assert!(
            reply.status == 200 && reply.text.contains(shown),
            "{}",
            reply.text
        );
    }

    let url = format!("{base}/api/fail");
    for (error, status) in [
        ("not-allowed", 403),
        ("signed-out", 401),
        ("not-found", 404),
        ("tpu-unavailable", 503),
    ] {
        assert_eq!(
            student.post_form(&url, &[("with", error)]).await.status,
            status,
            "{error}"
        );
    }
    assert_eq!(student.post_form(&url, &[]).await.status, 500);
}
