//! A change that a user has asked for is made whether or not they wait for the reply.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use super::SignIns;
use crate::{Error, store::Hash};

/// How long we keep trying for someone who is no longer there to hear of a failure.
const PERSISTENCE: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_secs(1);
/// Beyond this many, a change ends with its request.
const MAX_UNDER_WAY: usize = 4_096;

impl SignIns {
    /// Runs a change of one row, or with `None` of any, so that this process sees it at once.
    pub async fn change<T, Change>(
        self: &Arc<Self>,
        id: Option<Hash>,
        change: impl Fn(Arc<Self>) -> Change + Send + 'static,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        Change: Future<Output = Result<T, Error>> + Send,
    {
        let (sign_ins, started) = (self.clone(), Instant::now());
        let (reply, outcome) = oneshot::channel();
        let work = async move {
            loop {
                let outcome = change(sign_ins.clone()).await;
                sign_ins.rows.forget(id);
                if outcome.is_ok() || !reply.is_closed() || started.elapsed() > PERSISTENCE {
                    return drop(reply.send(outcome));
                }
                sleep(PAUSE).await;
            }
        };
        if self.changes.len() < MAX_UNDER_WAY {
            self.changes.spawn(work);
        } else {
            work.await;
        }
        outcome.await.unwrap_or(Err(Error::StoreUnavailable))
    }
}
