//! Requests whose client has left. The server drops them wherever they are, but a change must be
//! finished, and Leptos frees a page only once it has been rendered and read to its end.

use std::{future::pending, sync::LazyLock, time::Duration};

use axum::{
    body::{Body, BodyDataStream},
    extract::Request,
    middleware::Next,
    response::Response,
};
use futures_util::{StreamExt, future::BoxFuture, stream};
use leptos::server_fn::ServerFn;
use tokio::{runtime::Handle, sync::Semaphore, time::timeout};

use crate::{LOGOUT_PATH, LogOut};

const TIME_LIMIT: Duration = Duration::from_secs(60);
const LANES: u64 = 64;

static PAGES: LazyLock<Vec<Semaphore>> =
    LazyLock::new(|| (0..LANES).map(|_| Semaphore::new(128)).collect());
static CHANGES: Semaphore = Semaphore::const_new(1_024);

/// A layer: a request that may change something runs to its end, while there is room.
pub(super) async fn finish_changes(request: Request, next: Next) -> Response {
    // `tpu-auth` finishes a logout itself, and keeps trying once it sees that nobody waits.
    if request.method().is_safe() || [LOGOUT_PATH, LogOut::PATH].contains(&request.uri().path()) {
        return next.run(request).await;
    }
    let if_abandoned = |rest: BoxFuture<'static, Response>| {
        if let Ok(place) = CHANGES.try_acquire() {
            spawn(async move { drop((rest.await, place)) });
        }
    };
    Unfinished::new(Box::pin(next.run(request)) as _, if_abandoned)
        .get()
        .await
}

/// The abandoned pages of some users. Dropping one would not stop its resources, so the bound is
/// on new pages: they wait while their user's lane is full.
#[derive(Clone, Copy)]
pub(super) struct Lane(&'static Semaphore);

impl Lane {
    pub async fn enter(user_id: Option<i64>) -> Self {
        let lane = &PAGES[(user_id.unwrap_or(0).unsigned_abs() % LANES) as usize];
        drop(lane.acquire().await);
        Self(lane)
    }

    /// Any other response is left alone: it may be a download, or a stream that never ends.
    pub async fn render(
        self,
        response: impl Future<Output = Response> + Send + 'static,
        is_a_page: impl Fn() -> bool,
    ) -> Response {
        let if_abandoned = |rest: BoxFuture<'static, Response>| {
            if is_a_page() {
                self.finish(async { drain(rest.await.into_body().into_data_stream()).await });
            }
        };
        let response = Unfinished::new(Box::pin(response) as _, if_abandoned)
            .get()
            .await;
        if is_a_page() {
            response.map(|body| self.read_to_the_end(body))
        } else {
            response
        }
    }

    fn read_to_the_end(self, body: Body) -> Body {
        let chunks = Unfinished::new(body.into_data_stream(), move |rest| {
            self.finish(drain(rest))
        });
        let chunks = stream::unfold(chunks, async |mut chunks| {
            let chunk = chunks.rest.as_mut()?.next().await;
            chunks.rest.take_if(|_| chunk.is_none());
            Some((chunk?, chunks))
        });
        // A compression layer reads once more after the end.
        Body::from_stream(chunks.fuse())
    }

    fn finish(self, rest: impl Future<Output = ()> + Send + 'static) {
        let take_a_place = async move {
            let _place = self.0.acquire().await;
            pending().await
        };
        spawn(async {
            tokio::select! {
                () = rest => {}
                () = take_a_place => {}
            }
        });
    }
}

async fn drain(chunks: BodyDataStream) {
    chunks.count().await;
}

fn spawn(rest: impl Future<Output = ()> + Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(timeout(TIME_LIMIT, rest));
    }
}

/// Hands on what is left of a future or a stream, if it is dropped before its end.
struct Unfinished<T, HandOn: FnMut(T)> {
    rest: Option<T>,
    hand_on: HandOn,
}

impl<T, HandOn: FnMut(T)> Unfinished<T, HandOn> {
    fn new(rest: T, hand_on: HandOn) -> Self {
        Self {
            rest: Some(rest),
            hand_on,
        }
    }
}

impl<T: Future + Unpin, HandOn: FnMut(T)> Unfinished<T, HandOn> {
    async fn get(mut self) -> T::Output {
        let output = self.rest.as_mut().expect("only its end takes it").await;
        self.rest = None;
        output
    }
}

impl<T, HandOn: FnMut(T)> Drop for Unfinished<T, HandOn> {
    fn drop(&mut self) {
        // What has panicked must not be polled again.
        if let Some(rest) = self.rest.take().filter(|_| !std::thread::panicking()) {
            (self.hand_on)(rest);
        }
    }
}
