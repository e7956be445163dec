//! Sign-ins that have started and not yet come back.
//!
//! Each lives in a sealed cookie of its own. That binds its `state` to the browser, lets tabs
//! start at the same instant, and gives a flood of starts nothing to fill on the server. The link
//! travels in the `state`, sealed as well, so it comes back even where the cookie does not.

use std::cmp::Reverse;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use tpu_oauth::{Attempt, Secret};

use super::{Visitor, cookies};
use crate::{config::Millis, session::CLOCK_TOLERANCE, store::hash};

/// How long a sign-in may take from its start to its callback.
const LIFETIME: Millis = 10 * 60_000;
/// Longer, which tells a slow person from a browser that refuses cookies.
const COOKIE_LIFETIME: Millis = 60 * 60_000;
const MAX_PER_BROWSER: usize = 10;
/// Keeps the reply's headers within what proxies buffer; the next start removes more.
const MAX_REMOVALS: usize = 30;
/// Goes before the time in the cookie, where a reader of format 1 takes it for the number's sign.
const REMEMBER: &str = "+";
/// Goes before the `state` of a restart. It needs no cookie and no key, so it ends every loop.
const RESTART: &str = "again-";
const RANDOM_CHARS: usize = 43;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    Plain,
    Remembered,
    /// By itself, in place of one that this browser could not finish.
    Restart,
}

/// What a callback's `state` tells, together with this browser's cookies.
pub(super) struct Returned {
    pub state: Secret,
    pub return_to: Option<String>,
    pub is_restart: bool,
    /// Whether its link or its cookie opens under our keys.
    pub is_ours: bool,
    pub pending: Option<Pending>,
}

pub(super) struct Pending {
    started_at: Millis,
    pub verifier: Secret,
    /// Empty unless an earlier release has set the cookie.
    return_to: String,
    pub remember: bool,
}

impl Pending {
    pub fn is_live(&self, now: Millis) -> bool {
        (-CLOCK_TOLERANCE..LIFETIME).contains(&(now - self.started_at))
    }
}

/// Sets the cookie of an attempt, and drops this browser's oldest ones beyond the limit.
pub(super) fn save(visitor: &Visitor, attempt: &mut Attempt, return_to: &str, start: Start) {
    let cookies = visitor.cookies();
    let mark = if start == Start::Restart { RESTART } else { "" };
    let random = format!("{mark}{}", attempt.state.expose());
    attempt.state = format!("{random}.{}", seal(visitor, &random, return_to)).into();

    let mut older: Vec<_> = cookies::read(visitor.headers())
        .filter(|(name, _)| name.starts_with(&cookies.pending))
        .map(|(name, value)| (name, parse(visitor, name, value).map(|it| it.started_at)))
        .collect();
    older.sort_by_key(|(_, started_at)| Reverse(*started_at));
    for (name, _) in older.iter().skip(MAX_PER_BROWSER - 1).take(MAX_REMOVALS) {
        visitor.send_cookie(cookies.remove(name));
    }

    let (name, now) = (
        cookie_name(visitor, &attempt.state),
        visitor.sign_ins().now(),
    );
    let flag = if start == Start::Remembered {
        REMEMBER
    } else {
        ""
    };
    let value = seal(
        visitor,
        &name,
        &format!("{flag}{now} {} ", attempt.verifier.expose()),
    );
    visitor.send_cookie(cookies.set(&name, &value, Some(COOKIE_LIFETIME)));
}

/// `None` if we never send a `state` like this. Its cookie is removed.
pub(super) fn take(visitor: &Visitor, state: Secret) -> Option<Returned> {
    let (random, link) = state
        .expose()
        .split_once('.')
        .unwrap_or((state.expose(), ""));
    let is_restart = match random.strip_prefix(RESTART) {
        _ if random.len() == RANDOM_CHARS => false,
        Some(rest) if rest.len() == RANDOM_CHARS => true,
        _ => return None,
    };
    let wanted = cookie_name(visitor, &state);
    let cookie = cookies::read(visitor.headers()).find(|(name, _)| *name == wanted);
    let pending = cookie.and_then(|(name, value)| {
        visitor.send_cookie(visitor.cookies().remove(name));
        parse(visitor, name, value)
    });
    let return_to =
        open(visitor, random, link).or_else(|| Some(pending.as_ref()?.return_to.clone()));
    Some(Returned {
        state,
        is_ours: return_to.is_some(),
        return_to,
        is_restart,
        pending,
    })
}

fn cookie_name(visitor: &Visitor, state: &Secret) -> String {
    let id = BASE64_URL_SAFE_NO_PAD.encode(hash(state.expose().as_bytes()));
    format!("{}{id}", visitor.cookies().pending)
}

fn parse(visitor: &Visitor, name: &str, value: &str) -> Option<Pending> {
    let text = open(visitor, name, value)?;
    let mut parts = text.splitn(3, ' ');
    Some(Pending {
        remember: text.starts_with(REMEMBER),
        started_at: parts.next()?.parse().ok()?,
        verifier: parts.next()?.into(),
        return_to: parts.next()?.into(),
    })
}

fn seal(visitor: &Visitor, context: &str, text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(visitor.sign_ins().store.keys().seal(context, text.into()))
}

fn open(visitor: &Visitor, context: &str, value: &str) -> Option<String> {
    let sealed = BASE64_URL_SAFE_NO_PAD.decode(value).ok()?;
    String::from_utf8(
        visitor
            .sign_ins()
            .store
            .keys()
            .open(context, &sealed)
            .ok()?,
    )
    .ok()
}
