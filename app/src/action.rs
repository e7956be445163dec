//! Calls to the server that change something, and the notices that report on them.

use std::time::Duration;

use leptos::{prelude::*, server_fn::ServerFn};
use tpu_leptos::AuthError;

use crate::{
    Site,
    notice::{Notice, recover, use_notice},
};

/// How long the user waits for an answer before they are told so, and may press again.
const PATIENCE: Duration = Duration::from_secs(8);

/// How the calls of an action are going.
#[derive(Clone, Copy)]
pub struct Progress {
    /// Is true from a call until its answer, or until the user is told that the answer is late.
    pub is_waiting: RwSignal<bool>,
    /// How many calls have succeeded. Load the data again when this grows. After a failure, that
    /// would probably fail too, and the page would lose the data that it has.
    pub successes: RwSignal<usize>,
}

/// Creates an action that shows `success`, or its failure, as a notice.
///
/// Its server function must not use `TimeLimitedClient`. The server finishes a change even if the
/// browser gives up, so the page keeps waiting, and reports a late answer too.
pub fn action_with_notice<F>(success: Notice) -> (ServerAction<F>, Progress)
where
    F: ServerFn<Error = AuthError, Output: Send + Sync> + Clone + Send + Sync + 'static,
{
    let action = ServerAction::<F>::new();
    let progress = Progress::new();
    let notice = use_notice();
    let site = Site::current();

    // Leptos sets the input at each call.
    Effect::new(move || {
        if action.input().read().is_some() {
            notice.set(None);
            progress.is_waiting.set(true);
        }
    });

    Effect::new(move || {
        if let Some(result) = &*action.value().read() {
            progress.finish(Notice::for_result(result, success), notice, &site);
        }
    });
    (action, progress)
}

impl Progress {
    fn new() -> Self {
        let is_waiting = RwSignal::new(false);
        let notice = use_notice();

        let report_delay = move || {
            is_waiting.set(false);
            notice.set(Some(Notice::StillWaiting));
        };
        Effect::new(move || {
            if is_waiting.get()
                && let Ok(timer) = set_timeout_with_handle(report_delay, PATIENCE)
            {
                on_cleanup(move || timer.clear());
            }
        });

        Self {
            is_waiting,
            successes: RwSignal::new(0),
        }
    }

    fn finish(self, outcome: Notice, notice: RwSignal<Option<Notice>>, site: &Site) {
        self.is_waiting.set(false);
        notice.set(Some(outcome));
        match outcome {
            Notice::Failed(error) => recover(error, site),
            _ => *self.successes.write() += 1,
        }
    }
}
