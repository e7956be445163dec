//! What happens around every endpoint's handler: the call is counted, and a test's delay or
//! failure (a "fault") is applied. The handlers deal with neither.

use std::{fmt, time::Duration};

use axum::response::Response;

use crate::{
    Endpoint, Fault,
    log::Cause,
    state::{EmulatorState, SharedState},
    warning::Warning,
};

/// What a request asks for, and for whom.
#[derive(Clone)]
pub(crate) struct Call {
    pub endpoint: Endpoint,
    /// The account that owns the request's code, token or single-sign-on session.
    pub login: Option<String>,
    /// The token that a refresh wants to use.
    pub refresh_token: Option<String>,
}

/// Counts a call and answers it, with the fault that a test has set for it, if any.
pub(crate) async fn answer(
    state: &SharedState,
    call: Call,
    handler: impl FnOnce(&mut EmulatorState) -> Response + Send + 'static,
) -> Response {
    let fault = count_and_take_fault(&mut state.lock(), &call);
    let Some(workers) = fault.workers() else {
        return answer_with_delay(state, call, &fault, handler).await;
    };

    // The call has a task of its own, so it stays in the queue if its client disconnects.
    let state = state.clone();
    let queued_call = tokio::spawn(async move {
        state.lock().join_queue(call.login.as_deref());
        let _worker = workers.acquire().await;
        let response = answer_with_delay(&state, call, &fault, handler).await;
        state.lock().queue_length -= 1;
        response
    });
    queued_call.await.expect("a handler does not panic")
}

async fn answer_with_delay(
    state: &SharedState,
    call: Call,
    fault: &Fault,
    handler: impl FnOnce(&mut EmulatorState) -> Response,
) -> Response {
    if !fault.after_work {
        sleep_ms(fault.delay_ms).await;
    }
    let mut response = handle(&mut state.lock(), &call, fault, handler);
    if fault.after_work {
        sleep_ms(fault.delay_ms).await;
    }

    response.extensions_mut().insert(call);
    response
}

/// Returns the default fault, which changes nothing, if a test has set none.
fn count_and_take_fault(state: &mut EmulatorState, call: &Call) -> Fault {
    state.calls_of(call.login.as_deref()).count(call.endpoint);
    let fault = state.take_fault(call.endpoint, call.login.as_deref());
    fault.unwrap_or_default()
}

/// Runs the handler, or replaces its reply with the fault's error.
fn handle(
    state: &mut EmulatorState,
    call: &Call,
    fault: &Fault,
    handler: impl FnOnce(&mut EmulatorState) -> Response,
) -> Response {
    count_spent_refresh(state, call);

    let Some(mut error_reply) = fault.error_reply() else {
        return handler(state);
    };
    if fault.after_work {
        // The handler uses up the code or token, although the client never gets its reply.
        handler(state);
    }
    let cause = Cause("a test has set this fault".into());
    error_reply.extensions_mut().insert(cause);
    error_reply
}

/// Counts a refresh with a used token. This is done when the call is handled, and not when it
/// arrives: in a race, both calls arrive while the token is still unused.
fn count_spent_refresh(state: &mut EmulatorState, call: &Call) {
    let token = call.refresh_token.as_ref();
    let credential = token.and_then(|token| state.credentials.get(token));
    if credential.is_some_and(|credential| credential.is_spent) {
        state.calls_of(call.login.as_deref()).spent_refresh += 1;
        state.log.warn(Warning::SpentRefreshToken);
    }
}

async fn sleep_ms(milliseconds: u64) {
    if milliseconds > 0 {
        tokio::time::sleep(Duration::from_millis(milliseconds)).await;
    }
}

impl Call {
    pub fn new(endpoint: Endpoint, login: Option<String>) -> Self {
        Self {
            endpoint,
            login,
            refresh_token: None,
        }
    }
}

/// The form for the log, such as `refresh, ivanov`.
impl fmt::Display for Call {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let endpoint = self.endpoint.name();
        match &self.login {
            Some(login) => write!(formatter, "{endpoint}, {}", login.escape_debug()),
            None => write!(formatter, "{endpoint}"),
        }
    }
}
