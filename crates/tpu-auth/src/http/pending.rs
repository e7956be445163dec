//! Sign-ins that have started and not yet come back.
//!
//! Each lives in a sealed cookie of its own. That binds its `state` to the browser, lets tabs
//! start at the same instant, and gives a flood of starts nothing to fill on the server.

use std::cmp::Reverse;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use tpu_oauth::{Attempt, Secret};

use super::{Visitor, cookies};
use crate::{config::Millis, store::hash};

/// Longer than the sign-in may take, so that an expired link can still retry towards its page.
const COOKIE_LIFETIME: Millis = 60 * 60_000;
const MAX_PER_BROWSER: usize = 10;
/// Tabs that start at once cannot see each other's cookies, and proxies commonly refuse more than
/// 8 KB of them. So a longer link than this travels in the `state`, sealed as well.
const MAX_LINK_IN_COOKIE: usize = 100;
/// Keeps the reply's headers within what proxies buffer; the next start removes more.
const MAX_REMOVALS: usize = 30;
/// Goes before the time in the cookie, where a reader of format 1 takes it for the number's sign.
const REMEMBER: &str = "+";

pub(super) struct Pending {
    pub started_at: Millis,
    pub verifier: Secret,
    pub return_to: String,
    pub remember: bool,
}

/// Sets the cookie of an attempt, and drops this browser's oldest ones beyond the limit.
pub(super) fn save(visitor: &Visitor, attempt: &mut Attempt, mut return_to: &str, remember: bool) {
    let cookies = visitor.cookies();
    if return_to.len() > MAX_LINK_IN_COOKIE {
        let random = attempt.state.expose();
        attempt.state = format!("{random}.{}", seal(visitor, random, return_to)).into();
        return_to = "";
    }
    let mut older: Vec<_> = cookies::read(visitor.headers())
        .filter(|(name, _)| name.starts_with(&cookies.pending))
        .map(|(name, value)| (name, parse(visitor, name, value).map(|it| it.started_at)))
        .collect();
    older.sort_by_key(|(_, started_at)| Reverse(*started_at));
    for (name, _) in older.iter().skip(MAX_PER_BROWSER - 1).take(MAX_REMOVALS) {
        visitor.send_cookie(cookies.remove(name));
    }

    let (name, now) = (cookie_name(visitor, &attempt.state), visitor.sign_ins().now());
    let flag = if remember { REMEMBER } else { "" };
    let value =
        seal(visitor, &name, &format!("{flag}{now} {} {return_to}", attempt.verifier.expose()));
    visitor.send_cookie(cookies.set(&name, &value, Some(COOKIE_LIFETIME)));
}

/// The attempt that this browser started with `state`. Its cookie is removed.
pub(super) fn take(visitor: &Visitor, state: &Secret) -> Option<Pending> {
    let wanted = cookie_name(visitor, state);
    let (name, value) = cookies::read(visitor.headers()).find(|(name, _)| *name == wanted)?;
    visitor.send_cookie(visitor.cookies().remove(name));
    let mut pending = parse(visitor, name, value)?;
    if let Some((random, link)) = state.expose().split_once('.') {
        pending.return_to = open(visitor, random, link)?;
    }
    Some(pending)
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
    String::from_utf8(visitor.sign_ins().store.keys().open(context, &sealed).ok()?).ok()
}
