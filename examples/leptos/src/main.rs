#[cfg(feature = "ssr")]
#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::net::SocketAddr;

    use axum::Router;
    use example_leptos::app::{App, shell};
    use leptos::prelude::*;
    use leptos_axum::{LeptosRoutes, generate_route_list};
    use tpu_leptos::{WithSignIn, auth::Auth}; // sign-in

    // This prints the log, which says why a sign-in has failed.
    tracing_subscriber::fmt::init();

    let options = get_configuration(None)?.leptos_options;
    let address = options.site_addr;
    let router = Router::new()
        .leptos_routes(&options, generate_route_list(App), {
            let options = options.clone();
            move || shell(options.clone())
        })
        .fallback(leptos_axum::file_and_error_handler(shell))
        .with_state(options);

    let auth = Auth::from_env().await?; // sign-in
    let app = router.with_sign_in(&auth); // sign-in

    // With connect info, a session records the address of its device.
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    let stop_signal = tpu_leptos::auth::stop_signal()?;
    let listener = tokio::net::TcpListener::bind(address).await?;
    axum::serve(listener, service)
        .with_graceful_shutdown(stop_signal)
        .await?;

    // This waits for running token refreshes. One that is cut off would sign its user out.
    auth.shutdown().await; // sign-in
    Ok(())
}

/// The wasm starts at `hydrate` in `lib.rs`, and needs no `main`.
#[cfg(not(feature = "ssr"))]
fn main() {}
