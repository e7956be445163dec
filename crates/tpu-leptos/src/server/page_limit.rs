//! Limits how many abandoned pages are being finished in the background.
//!
//! Dropping such a page would not stop the resources that it is loading. So the limit is applied
//! earlier: a new page waits while its group has too many abandoned ones.

use std::sync::LazyLock;

use tokio::sync::watch;

use crate::User;

const GROUPS: usize = 64;
const MAX_ABANDONED_PAGES: usize = 128;

/// The number of abandoned pages in each group. A request can wait for it to change.
static ABANDONED_PAGES: LazyLock<watch::Sender<[usize; GROUPS]>> =
    LazyLock::new(|| watch::Sender::new([0; GROUPS]));

/// The requests that share one limit.
#[derive(Clone, Copy)]
pub(super) struct PageGroup(usize);

/// Counts as one abandoned page of its group, until it is dropped.
pub(super) struct AbandonedPage(PageGroup);

impl PageGroup {
    pub fn of(user: Option<&User>) -> Self {
        let user_id = user.map_or(0, |user| user.user_id);
        Self(user_id.unsigned_abs() as usize % GROUPS)
    }

    /// Waits until the group is below its limit.
    pub async fn wait_for_room(&self) {
        let mut counts = ABANDONED_PAGES.subscribe();
        let _ = counts
            .wait_for(|counts| counts[self.0] < MAX_ABANDONED_PAGES)
            .await;
    }

    pub fn count_abandoned_page(&self) -> AbandonedPage {
        ABANDONED_PAGES.send_modify(|counts| counts[self.0] += 1);
        AbandonedPage(*self)
    }
}

impl Drop for AbandonedPage {
    fn drop(&mut self) {
        let PageGroup(group) = self.0;
        ABANDONED_PAGES.send_modify(|counts| counts[group] -= 1);
    }
}
