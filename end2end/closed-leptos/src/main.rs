use axum::Router;
use closed_leptos::App;
use leptos::prelude::*;
use leptos_axum::{LeptosRoutes, generate_route_list};
use tpu_leptos::{WithSignIn, auth::Auth};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = get_configuration(None)?.leptos_options;
    let listener = tokio::net::TcpListener::bind(options.site_addr).await?;
    let auth = Auth::from_env().await?;

    let app = Router::new()
        .leptos_routes(&options, generate_route_list(App), {
            let options = options.clone();
            move || shell(options.clone())
        })
        .fallback(leptos_axum::file_and_error_handler(shell))
        .with_state(options)
        .with_sign_in(&auth);
    axum::serve(listener, app).await?;
    Ok(())
}

fn shell(options: LeptosOptions) -> impl IntoView {
    view! {
        <!DOCTYPE html>
        <html lang="ru">
            <head>
                <meta charset="utf-8" />
                <link rel="icon" href="data:," />
                <HydrationScripts options />
            </head>
            <body><App /></body>
        </html>
    }
}
