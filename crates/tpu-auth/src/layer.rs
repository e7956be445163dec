use std::{
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
};

use axum::{
    extract::{ConnectInfo, Request},
    response::{IntoResponse, Response},
};
use tower::{Layer, Service};

use crate::{Auth, Error, Visitor, error::count, guards, page, routes::VERIFY_PATH};

impl Auth {
    /// The layer that every route with a [`Visitor`] or [`SignedIn`](crate::SignedIn) needs. It
    /// also refuses, with 403, any request that changes something and comes from another origin.
    ///
    /// Serve with `into_make_service_with_connect_info::<SocketAddr>()`, or addresses are unknown.
    pub fn layer(&self) -> AuthLayer {
        AuthLayer(self.clone())
    }
}

/// See [`Auth::layer`].
#[derive(Clone)]
pub struct AuthLayer(Auth);

/// The service that [`AuthLayer`] makes.
#[derive(Clone)]
pub struct AuthService<S> {
    auth: Auth,
    inner: S,
}

impl<S> Layer<S> for AuthLayer {
    type Service = AuthService<S>;

    fn layer(&self, inner: S) -> AuthService<S> {
        AuthService { auth: self.0.clone(), inner }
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
        let core = &self.auth.0;
        let peer = request.extensions().get().map(|peer: &ConnectInfo<SocketAddr>| peer.ip());
        let visitor = Visitor::new(core.clone(), request.headers().clone(), peer);
        // A proxy may repeat the method of the request that it asks about; verifying changes nothing.
        let is_refused = guards::is_cross_origin(request.method(), request.headers(), &core.origin)
            && request.uri().path() != VERIFY_PATH;
        request.extensions_mut().insert(visitor.clone());
        let accepted = (!is_refused).then(|| self.inner.call(request));
        Box::pin(async move {
            let mut response = match accepted {
                Some(response) => response.await?,
                None => refuse(&visitor).await,
            };
            if !response.status().is_success() && visitor.wants_page() {
                response = page::replace_body(response, &visitor.core().config.landing_path);
            }
            visitor.finish(response.headers_mut());
            Ok(response)
        })
    }
}

async fn refuse(visitor: &Visitor) -> Response {
    let row = match visitor.session_id() {
        Some(session) => visitor.core().live_row(session).await.ok().flatten(),
        None => None,
    };
    tracing::info!(user_id = row.map(|row| row.sign_in.user.user_id), "refused: another origin");
    count("cross_origin");
    Error::CrossOrigin.into_response()
}
