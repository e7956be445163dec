//! Adds the routes and the layers of sign-in to a Leptos app's router.

use axum::{
    Router,
    extract::Request,
    http::Uri,
    middleware::{from_fn, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::{any, get, get_service},
};
use leptos::server_fn::ServerFn;
use tpu_auth::{Auth, Error};
use url::form_urlencoded;

use super::{abandoned, middleware::around_leptos};
use crate::{ExchangeCode, LOGOUT_PATH};

/// Adds sign-in to a Leptos app's router.
///
/// ```no_run
/// use axum::Router;
/// use leptos::prelude::*;
/// use leptos_axum::{LeptosRoutes, generate_route_list};
/// use tpu_leptos::{WithSignIn, auth::Auth};
///
/// # fn app() -> impl IntoView {}
/// # async fn example(options: LeptosOptions) -> Result<(), Box<dyn std::error::Error>> {
/// let auth = Auth::from_env().await?;
/// let router = Router::new()
///     .leptos_routes(&options, generate_route_list(app), app)
///     .with_state(options)
///     .with_sign_in(&auth);
/// # Ok(())
/// # }
/// ```
pub trait WithSignIn {
    /// Adds the routes and the layer of [`Auth`]. Call it last, after `with_state`.
    ///
    /// If the router has a route at one of the same paths, ours is used. `/auth/callback` is
    /// answered by the server function [`exchange_code`](crate::exchange_code), which replaces the
    /// callback route of `tpu-auth`.
    fn with_sign_in(self, auth: &Auth) -> Router;
}

impl WithSignIn for Router {
    // A request tries three routers in turn: the Leptos callback, `tpu-auth`'s routes, and the app.
    fn with_sign_in(self, auth: &Auth) -> Router {
        let leptos_middleware = from_fn_with_state(auth.clone(), around_leptos);
        let app = self.layer(leptos_middleware.clone());

        let auth_routes_then_app = auth
            .routes()
            // `tpu-auth` handles only POST at this path. A GET goes to the app, which may have a
            // page with a logout button there.
            .route(LOGOUT_PATH, get_service(app.clone()))
            .fallback_service(app);

        Router::new()
            // This route replaces the callback in `auth.routes()`, which no request then reaches.
            .route("/auth/callback", get(callback).layer(leptos_middleware))
            // Leptos also serves `exchange_code` at the function's own path. That path gets 404,
            // because the callback must have only one URL.
            .route(ExchangeCode::PATH, any(async || Error::NotFound))
            .fallback_service(auth_routes_then_app)
            // The layer that is added last sees a request first.
            .layer(auth.layer())
            .layer(from_fn(abandoned::finish_changes))
    }
}

/// `GET /auth/callback`, the redirection endpoint
/// ([RFC 6749, section 3.1.2](https://www.rfc-editor.org/rfc/rfc6749#section-3.1.2)).
///
/// It passes the request on to the server function `exchange_code`. Like the callback of
/// `tpu-auth`, that function calls `Visitor::finish_sign_in`, where all the rules are.
async fn callback(mut request: Request) -> Response {
    // Leptos finds a server function by the request's path.
    let query = arguments_of_exchange_code(request.uri());
    let Ok(function_uri) = format!("{}?{query}", ExchangeCode::PATH).parse() else {
        return Error::LinkExpired.into_response();
    };
    *request.uri_mut() = function_uri;

    leptos_axum::handle_server_fns(request)
        .await
        .into_response()
}

/// Builds a query with only the first `code`, `state` and `error` of the callback. Leptos cannot
/// read every query, such as one that repeats a parameter, and would then not call the function.
fn arguments_of_exchange_code(callback: &Uri) -> String {
    let query = callback.query().unwrap_or_default();
    let parameters = form_urlencoded::parse(query.as_bytes());

    let mut arguments = form_urlencoded::Serializer::new(String::new());
    for wanted in ["code", "state", "error"] {
        let first = parameters
            .clone()
            .find(|(name, value)| name == wanted && !value.is_empty());
        arguments.extend_pairs(first);
    }
    arguments.finish()
}
