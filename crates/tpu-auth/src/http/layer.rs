use std::{
    pin::Pin,
    task::{Context, Poll},
};

use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use tower::{Layer, Service};

use super::{Asker, Auth, Visitor, app_session, error_response, forward_auth, guards};
use crate::{Error, event::Event};

/// See [`Auth::layer`].
#[derive(Clone)]
pub struct AuthLayer(pub(super) Auth);

/// The service that [`AuthLayer`] makes.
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
        // A proxy may repeat the method of the request that it asks about; asking changes nothing.
        let is_proxy_asking = forward_auth::PATHS.contains(&request.uri().path());
        let is_refused = !is_proxy_asking
            && guards::is_cross_origin(request.method(), request.headers(), &self.auth.0.origin);
        let wants_session = self.auth.config().app_sessions && !is_proxy_asking;
        let session = wants_session.then(|| app_session::offer(&visitor, &mut request));
        request.extensions_mut().insert(visitor.clone());
        let accepted = (!is_refused).then(|| self.inner.call(request));
        Box::pin(async move {
            let mut response = match accepted {
                Some(response) => response.await?,
                None => refuse(&visitor).await,
            };
            if let Some(session) = session.flatten().filter(|it| it.is_modified())
                && let Err(error) = Box::pin(session.save()).await
            {
                response = error.into_response();
            }
            if let Some(account) = visitor.refused_account() {
                response.extensions_mut().insert(account);
            }
            if !response.status().is_success() && visitor.asker() == Asker::Person {
                let landing = &match response.extensions().get() {
                    Some(Error::NotAllowed) => {
                        super::flow::landing(&visitor, visitor.requested_page())
                    }
                    _ => visitor.auth().config().landing_path.clone(),
                };
                response = error_response::as_page(response, landing, visitor.is_in_a_frame());
            }
            visitor.finish(response.headers_mut());
            Ok(response)
        })
    }
}

async fn refuse(visitor: &Visitor) -> Response {
    let row = match visitor.session() {
        Some((_, session)) => visitor
            .sign_ins()
            .live_row(session.row_id())
            .await
            .ok()
            .flatten(),
        None => None,
    };
    tracing::info!(
        user_id = row.map(|row| row.sign_in.user.user_id),
        "refused: another origin"
    );
    Event::CrossOrigin.count();
    Error::CrossOrigin.into_response()
}
