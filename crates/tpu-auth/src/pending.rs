//! Sign-ins that have started and not yet come back.
//!
//! Each lives in a sealed cookie of its own. That binds its `state` to the browser, lets tabs
//! start at the same instant, and gives a flood of starts nothing to fill on the server.

use std::cmp::Reverse;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use tpu_oauth::{Attempt, Secret};

use crate::{Visitor, config::Millis, cookies, keys::hash};

pub(crate) const LIFETIME: Millis = 10 * 60_000;
/// Longer, so that an expired link can still offer to retry towards the right page.
const COOKIE_LIFETIME: Millis = 60 * 60_000;
const MAX_PER_BROWSER: usize = 10;
/// Proxies commonly refuse a `Cookie` header over 8 KB.
const MAX_BYTES_PER_BROWSER: usize = 6_000;
/// Keeps the reply's headers within what proxies buffer; the next start removes more.
const MAX_REMOVALS: usize = 30;

pub(crate) struct Pending {
    pub started_at: Millis,
    pub verifier: Secret,
    pub return_to: String,
}

impl Visitor {
    /// Also drops this browser's oldest pending sign-ins beyond the limits.
    pub(crate) fn remember_attempt(&self, attempt: &Attempt, return_to: &str) {
        let core = self.core();
        let name = self.pending_cookie(&attempt.state);
        let text = format!("{} {} {return_to}", core.now(), attempt.verifier.expose());
        let value = BASE64_URL_SAFE_NO_PAD.encode(core.store.keys().seal(&name, text.into()));

        let mut older: Vec<_> = cookies::read(self.headers())
            .filter(|(name, _)| name.starts_with(&core.cookies.pending))
            .map(|(name, value)| (name, value, self.open(name, value).map(|it| it.started_at)))
            .collect();
        older.sort_by_key(|(_, _, started_at)| Reverse(*started_at));
        let mut bytes = name.len() + value.len();
        let surplus = older.iter().enumerate().filter(|(index, (name, value, _))| {
            bytes += name.len() + value.len();
            index + 1 >= MAX_PER_BROWSER || bytes > MAX_BYTES_PER_BROWSER
        });
        for (_, (name, ..)) in surplus.take(MAX_REMOVALS) {
            self.send_cookie(core.cookies.remove(name));
        }
        self.send_cookie(core.cookies.set(&name, &value, COOKIE_LIFETIME));
    }

    /// The attempt that this browser started with `state`. Its cookie is removed.
    pub(crate) fn take_attempt(&self, state: &Secret) -> Option<Pending> {
        let wanted = self.pending_cookie(state);
        let (name, value) = cookies::read(self.headers()).find(|(name, _)| *name == wanted)?;
        self.send_cookie(self.core().cookies.remove(name));
        self.open(name, value)
    }

    fn pending_cookie(&self, state: &Secret) -> String {
        let id = BASE64_URL_SAFE_NO_PAD.encode(hash(state.expose().as_bytes()));
        format!("{}{id}", self.core().cookies.pending)
    }

    fn open(&self, name: &str, value: &str) -> Option<Pending> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(value).ok()?;
        let text = String::from_utf8(self.core().store.keys().open(name, &sealed).ok()?).ok()?;
        let mut parts = text.splitn(3, ' ');
        Some(Pending {
            started_at: parts.next()?.parse().ok()?,
            verifier: parts.next()?.into(),
            return_to: parts.next()?.into(),
        })
    }
}
