//! Finishes an abandoned request: one whose client has disconnected.
//!
//! The server drops the future of such a request at whichever `await` it has reached. That is a
//! problem in two cases:
//!
//! - A request that changes something would stop halfway.
//! - A page would leak memory. Leptos frees a page only once its body has been read to the end.
//!
//! So in both cases the rest of the work moves to a background task.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{Body, BodyDataStream},
    extract::Request,
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures_util::{FutureExt, StreamExt};
use leptos::server_fn::ServerFn;
use tokio::{runtime::Handle, sync::Semaphore, time::timeout};

use super::{RequestState, drop_guard::DropGuard, page_limit::PageGroup};
use crate::{LOGOUT_PATH, LogOut};

/// How long a background task may run.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Limits how many abandoned requests that change data run at once. Above the limit, such a request
/// is dropped unfinished.
static CHANGE_PERMITS: Semaphore = Semaphore::const_new(1_024);

/// Middleware that runs a request to its end if it may change something.
pub(super) async fn finish_changes(request: Request, next: Next) -> Response {
    // `tpu-auth` finishes a logout itself. It retries a failed database write only if the client
    // has left, and it learns this when the request's future is dropped. So we must not keep that
    // future alive.
    let is_logout = [LOGOUT_PATH, LogOut::PATH].contains(&request.uri().path());
    if request.method().is_safe() || is_logout {
        return next.run(request).await;
    }

    DropGuard::new(next.run(request).boxed(), |rest| {
        if let Ok(permit) = CHANGE_PERMITS.try_acquire() {
            run_in_background(rest, permit);
        }
    })
    .await
}

/// Runs a request that may be for a page. A page is rendered and its body is read to the end, even
/// if the client disconnects.
///
/// Any other response is returned unchanged, because it may be a download or an endless stream.
pub(super) async fn finish_page(
    request: Request,
    next: Next,
    state: &Arc<RequestState>,
) -> Response {
    let group = PageGroup::of(&request, state.user.as_ref());
    if let Err(error) = group.wait_for_room().await {
        return error.into_response();
    }

    // The client may leave while Leptos prepares the headers...
    let response = DropGuard::new(next.run(request).boxed(), |rest| {
        if state.is_page() {
            let page = async { discard(rest.await.into_body().into_data_stream()).await };
            run_in_background(page, group.count_abandoned_page());
        }
    })
    .await;
    if !state.is_page() {
        return response;
    }

    // ...or while the body is being sent.
    let (parts, body) = response.into_parts();
    let chunks = DropGuard::new(body.into_data_stream(), move |rest| {
        run_in_background(discard(rest), group.count_abandoned_page());
    });
    Response::from_parts(parts, Body::from_stream(chunks))
}

/// Reads a body to its end, and keeps nothing.
async fn discard(chunks: BodyDataStream) {
    chunks.count().await;
}

/// Runs `work` in a task of its own, and keeps `permit` until the work has ended.
fn run_in_background(work: impl Future + Send + 'static, permit: impl Send + 'static) {
    // There is no Tokio runtime if the request is dropped because the program is ending.
    let Ok(runtime) = Handle::try_current() else {
        return;
    };
    runtime.spawn(async move {
        let _ = timeout(TIME_LIMIT, work).await;
        drop(permit);
    });
}
