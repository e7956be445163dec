//! A time limit for calls from the browser to server functions.

use std::{mem, time::Duration};

use futures_util::{Sink, Stream};
use leptos::{
    prelude::set_timeout,
    server_fn::{
        Bytes,
        client::{Client, browser::BrowserClient},
        error::FromServerFnError,
        request::browser::BrowserRequest,
        response::browser::BrowserResponse,
    },
};
use wasm_bindgen::JsValue;
use web_sys::{AbortController, Request, RequestInit};

/// How long the user waits for an answer before they get a message or a second try.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(8);

/// Leptos's browser client, with a time limit of 8 seconds for each call.
///
/// On a weak mobile network a request may get no answer, and the browser then waits for minutes.
/// With this client the call fails instead, as it does when the browser is offline. The server may
/// still finish the work. All server functions of this crate use it, and yours can too:
///
/// ```
/// use leptos::prelude::*;
/// use tpu_leptos::{AuthError, TimeLimitedClient};
///
/// #[server(client = TimeLimitedClient)]
/// async fn my_email() -> Result<Option<String>, AuthError> {
///     let signed_in = tpu_leptos::require_user().await?;
///     Ok(signed_in.user().email.clone())
/// }
/// ```
///
/// The limit includes the response's body, so do not use it for a stream or a large upload.
pub struct TimeLimitedClient;

impl<Error: FromServerFnError> Client<Error> for TimeLimitedClient {
    type Request = BrowserRequest;
    type Response = BrowserResponse;

    fn send(
        mut request: BrowserRequest,
    ) -> impl Future<Output = Result<BrowserResponse, Error>> + Send {
        // If the browser cannot add the time limit, the request fails or is sent without a limit.
        let _ = abort_after_time_limit(&mut request);
        <BrowserClient as Client<Error>>::send(request)
    }

    fn open_websocket(
        path: &str,
    ) -> impl Future<
        Output = Result<
            (
                impl Stream<Item = Result<Bytes, Bytes>> + Send + 'static,
                impl Sink<Bytes> + Send + 'static,
            ),
            Error,
        >,
    > + Send {
        <BrowserClient as Client<Error>>::open_websocket(path)
    }

    fn spawn(future: impl Future<Output = ()> + Send + 'static) {
        <BrowserClient as Client<Error>>::spawn(future);
    }
}

/// Makes a timer abort `request` after the time limit. This has no effect on a finished request.
fn abort_after_time_limit(request: &mut BrowserRequest) -> Result<(), JsValue> {
    let controller = AbortController::new()?;
    let options = RequestInit::new();
    options.set_signal(Some(&controller.signal()));

    // The abort signal of a request cannot be changed, so the request is replaced with a copy.
    let placeholder = Request::new_with_str("/")?;
    let original: Request = mem::replace(&mut **request, placeholder.into()).into();
    **request = Request::new_with_request_and_init(&original, &options)?.into();

    set_timeout(move || controller.abort(), TIME_LIMIT);
    Ok(())
}
