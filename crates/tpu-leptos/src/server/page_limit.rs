//! Limits how many abandoned pages are being finished in the background. A page is abandoned if its
//! client disconnects before it is complete.
//!
//! Dropping such a page would not stop the Leptos `Resource`s that are loading its data. So the
//! limit is applied earlier: a new page waits while the same user has too many abandoned pages of
//! the same route.

use std::{collections::HashMap, sync::LazyLock, time::Duration};

use axum::extract::{MatchedPath, Request};
use tokio::{sync::watch, time::timeout};
use tpu_auth::Error;

use crate::User;

const MAX_ABANDONED_PAGES: usize = 128;
const MAX_WAIT: Duration = Duration::from_secs(5);

type Counts = HashMap<PageGroup, usize>;

/// The number of abandoned pages in each group that has any. A request can wait for it to change.
static ABANDONED_PAGES: LazyLock<watch::Sender<Counts>> = LazyLock::new(watch::Sender::default);

/// The requests that share one limit: those of one user for one route. So nobody can delay another
/// user, and a slow page cannot delay a quick one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct PageGroup {
    /// `None` for all signed-out visitors together, because we cannot tell them apart.
    user_id: Option<i64>,
    /// The route's pattern, such as `/rooms/{id}`. `None` if no route matches.
    route: Option<String>,
}

/// Counts as one abandoned page of its group, until it is dropped.
pub(super) struct AbandonedPage(PageGroup);

impl PageGroup {
    pub fn of(request: &Request, user: Option<&User>) -> Self {
        let route = request.extensions().get::<MatchedPath>();
        Self {
            user_id: user.map(|user| user.user_id),
            route: route.map(|route| route.as_str().to_owned()),
        }
    }

    /// Waits until the group is below its limit. Returns [`Error::Busy`] if that takes too long.
    pub async fn wait_for_room(&self) -> Result<(), Error> {
        let has_room = |counts: &Counts| self.count_in(counts) < MAX_ABANDONED_PAGES;

        let mut counts = ABANDONED_PAGES.subscribe();
        match timeout(MAX_WAIT, counts.wait_for(has_room)).await {
            Ok(_) => Ok(()),
            Err(_elapsed) => Err(Error::Busy),
        }
    }

    pub fn count_abandoned_page(&self) -> AbandonedPage {
        ABANDONED_PAGES.send_if_modified(|counts| {
            *counts.entry(self.clone()).or_default() += 1;
            // Returning `false` wakes none of the requests in `wait_for_room`. They wait for the
            // count to fall, and it has just grown.
            false
        });
        AbandonedPage(self.clone())
    }

    fn count_in(&self, counts: &Counts) -> usize {
        counts.get(self).copied().unwrap_or(0)
    }
}

impl Drop for AbandonedPage {
    fn drop(&mut self) {
        let Self(group) = self;
        ABANDONED_PAGES.send_if_modified(|counts| {
            let remaining = group.count_in(counts) - 1;
            if remaining == 0 {
                counts.remove(group);
            } else {
                counts.insert(group.clone(), remaining);
            }
            // The waiting requests are woken only when the group has just gone below its limit.
            remaining == MAX_ABANDONED_PAGES - 1
        });
    }
}
