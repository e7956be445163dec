//! The metric `tpu_portal_responses_total`.

use std::sync::Arc;

use axum::response::Response;
use metrics::Counter;

use super::problem::is_requested_error_page;

const STATUS_CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/// One counter for each class of status. They are registered once, at the start, because looking a
/// metric up by its name for every response would be slow.
#[derive(Clone)]
pub struct ResponseCounters(Arc<[Counter; 5]>);

impl ResponseCounters {
    pub fn register() -> Self {
        let counters = STATUS_CLASSES
            .map(|class| metrics::counter!("tpu_portal_responses_total", "status" => class));
        Self(Arc::new(counters))
    }

    pub fn count(&self, response: &Response) {
        // An error page from `/auth/problem` is not counted. Operators set alerts on the 5xx count,
        // and anyone could trigger them by opening that URL.
        if response.status().is_server_error() && is_requested_error_page(response) {
            return;
        }

        let first_digit = usize::from(response.status().as_u16() / 100);
        if let Some(counter) = self.0.get(first_digit - 1) {
            counter.increment(1);
        }
    }

    /// Returns a function for tower's `map_response`. It counts a response and passes it on.
    pub fn counting(&self) -> impl Fn(Response) -> Response + Clone + use<> {
        let counters = self.clone();
        move |response| {
            counters.count(&response);
            response
        }
    }
}
