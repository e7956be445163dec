//! The tower layer that every request passes through.
//!
//! Before the handler, it refuses cross-site request forgery (CSRF), and adds the [`Visitor`] that
//! the extractors need. After the handler, it saves the app's session data, turns an error into a
//! page, and adds our cookies.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use tower::{Layer, Service};

use super::{Asker, Auth, Visitor, app_session::AppSession, csrf, error_response, forward_auth};
use crate::{Error, event::Event};

/// The layer that [`Auth::layer`] returns.
#[derive(Clone)]
pub struct AuthLayer(pub(super) Auth);

/// The service that [`AuthLayer`] wraps around your routes.
#[derive(Clone)]
pub struct AuthService<S> {
    auth: Auth,
    inner: S,
}

impl<S> Layer<S> for AuthLayer {
    type Service = AuthService<S>;

    fn layer(&self, inner: S) -> AuthService<S> {
        AuthService {
            auth: self.0.clone(),
            inner,
        }
    }
}

impl<S> Service<Request> for AuthService<S>
where
    S: Service<Request, Response = Response>,
    S::Future: Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request) -> Self::Future {
        let visitor = Visitor::new(self.auth.clone(), &request);

        // A reverse proxy's call to `/auth/verify` or `/auth/identify` may repeat the method and
        // headers of the request that it asks about. The call itself changes nothing, so it needs
        // no CSRF protection. But its answer may let a WebSocket open.
        let is_proxy_check = forward_auth::is_proxy_check(request.uri().path());
        let is_forged_change = !is_proxy_check
            && csrf::is_cross_origin(request.method(), request.headers(), self.auth.origin());
        if is_forged_change || csrf::is_cross_origin_socket(&visitor) {
            return Box::pin(async move {
                let response = refuse_cross_origin(&visitor).await;
                Ok(complete_response(&visitor, response))
            });
        }

        let mut app_session = None;
        if self.auth.config().app_sessions && !is_proxy_check {
            app_session = AppSession::attach(&visitor, &mut request);
        }
        request.extensions_mut().insert(visitor.clone());
        let handler = self.inner.call(request);

        Box::pin(async move {
            let abandon_on_drop = visitor.abandoned().drop_guard_ref();
            let mut response = handler.await?;
            abandon_on_drop.disarm();

            if let Some(app_session) = app_session {
                // `Box::pin` keeps this rarely used future on the heap, so every request's future
                // stays small.
                let saved = Box::pin(app_session.save_if_modified()).await;
                if let Err(error) = saved {
                    response = error.into_response();
                }
            }
            Ok(complete_response(&visitor, response))
        })
    }
}

fn complete_response(visitor: &Visitor, mut response: Response) -> Response {
    if let Some(account) = visitor.refused_account() {
        response.extensions_mut().insert(account);
    }
    let may_need_page =
        visitor.auth().config().plain_error_pages && !response.status().is_success();
    if may_need_page && visitor.asker() == Asker::Person {
        response = error_response::show_as_page(visitor, response);
    }
    visitor.write_response_headers(response.headers_mut());
    response
}

async fn refuse_cross_origin(visitor: &Visitor) -> Response {
    // The log names the user whose session the request tried to use.
    let mut user_id = None;
    if let Some(cookie) = visitor.session_cookie()
        && let Ok(Some(session)) = visitor.sessions().find(cookie.id.row_id()).await
    {
        user_id = Some(session.user_id());
    }
    tracing::info!(user_id, "refused: another origin");
    Event::CrossOrigin.count();
    Error::CrossOrigin.into_response()
}
