//! Pending sign-ins: what is kept between the redirect to TPU and the callback.
//!
//! Nothing is kept on the server, so an attacker who starts many sign-ins cannot fill our memory or
//! database. The data travels with the browser, encrypted, in two places:
//!
//! - The **state cookie** holds the PKCE verifier and the time of the start. Its name comes from
//!   the `state`, which binds the `state` to this browser ([RFC 9700 §2.1]). Each sign-in has a
//!   cookie of its own, so several tabs can sign in at once.
//! - The **`state`** is a random value, a dot, and `return_to`: the address of the page that the
//!   user wanted. So that address comes back even if the cookie does not.
//!
//! [RFC 9700 §2.1]: https://www.rfc-editor.org/rfc/rfc9700#section-2.1

use std::cmp::Reverse;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use tpu_oauth::{Attempt, Secret};

use super::{Visitor, cookies, old_formats};
use crate::{
    clock::{HOUR, MINUTE, Millis},
    crypto::hash,
    session::CLOCK_TOLERANCE,
};

/// How long a sign-in may take from its start to its callback.
const SIGN_IN_LIFETIME: Millis = 10 * MINUTE;
/// The state cookie lives longer than `SIGN_IN_LIFETIME`. A slow user then still brings it to the
/// callback, so we can distinguish that user from a browser that refuses cookies.
const COOKIE_LIFETIME: Millis = HOUR;
const MAX_STATE_COOKIES: usize = 10;
/// One reply removes this many old state cookies at most. Each removal is a `Set-Cookie` header,
/// and all the headers must fit in a reverse proxy's buffer.
const MAX_REMOVALS_PER_REPLY: usize = 30;

/// The length of the random part of a `state`: 32 bytes in base64.
const RANDOM_CHARS: usize = 43;
/// The prefix of the `state` in an automatic retry of a sign-in. A callback whose `state` has it is
/// not retried again. The prefix is not encrypted, so it stops a redirect loop even if cookies or
/// our encryption keys do not work.
const RESTART_PREFIX: &str = "again-";
/// The prefix of the state cookie's text if the user wants to be remembered. The start time follows
/// it, and `+123` still parses as the number 123.
const REMEMBER_PREFIX: &str = "+";
/// The state cookie's last field, if the sign-in began while a logout was unfinished.
const DURING_LOGOUT: &str = "during-logout";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SignInKind {
    Plain,
    /// The user wants to stay signed in after closing the browser.
    Remembered,
    /// An automatic retry, started once when a callback arrives that this browser cannot finish.
    Restart,
}

/// A `state` that has come back in a callback, with all that we know about it.
pub(super) struct ReturnedState {
    pub value: Secret,
    /// The page that the user wanted, if the `state` or the cookie could be decrypted.
    pub return_to: Option<String>,
    pub is_restart: bool,
    /// `None` unless this browser has started the sign-in.
    pub cookie: Option<StateCookie>,
}

/// The decrypted contents of a state cookie.
pub(super) struct StateCookie {
    started_at: Millis,
    pub verifier: Secret,
    pub wants_to_be_remembered: bool,
    /// [`DURING_LOGOUT`], or empty.
    pub last_field: String,
}

impl ReturnedState {
    /// Whether we have issued this `state`. We have if our keys could decrypt a `return_to` from it
    /// or from its cookie, because nobody else has those keys.
    pub fn is_issued_by_us(&self) -> bool {
        self.return_to.is_some()
    }
}

impl StateCookie {
    /// Whether TPU may still have had the last user's session: see `unfinished_logout.rs`.
    pub fn began_during_logout(&self) -> bool {
        self.last_field == DURING_LOGOUT
    }

    pub fn has_expired(&self, now: Millis) -> bool {
        // The age can be a little negative, if another machine with a faster clock set the cookie.
        let age = now - self.started_at;
        !(-CLOCK_TOLERANCE..SIGN_IN_LIFETIME).contains(&age)
    }
}

/// Builds the `state` that is sent to TPU, from its random part and the encrypted `return_to`.
pub(super) fn build_state(
    visitor: &Visitor,
    random: &Secret,
    return_to: &str,
    kind: SignInKind,
) -> Secret {
    let prefix = if kind == SignInKind::Restart {
        RESTART_PREFIX
    } else {
        ""
    };
    let first_part = format!("{prefix}{}", random.expose());
    let sealed_return_to = seal(visitor, &first_part, return_to);
    format!("{first_part}.{sealed_return_to}").into()
}

/// Sets the state cookie for this attempt.
pub(super) fn set_state_cookie(
    visitor: &Visitor,
    attempt: &Attempt,
    kind: SignInKind,
    is_during_logout: bool,
) {
    remove_oldest_state_cookies(visitor);

    let prefix = if kind == SignInKind::Remembered {
        REMEMBER_PREFIX
    } else {
        ""
    };
    let now = visitor.sessions().now();
    let mark = if is_during_logout { DURING_LOGOUT } else { "" };
    // The three fields are the start time, the verifier and the mark.
    let text = format!("{prefix}{now} {} {mark}", attempt.verifier.expose());

    let name = cookie_name(visitor, &attempt.state);
    let value = seal(visitor, &name, &text);
    visitor.send_cookie(
        visitor
            .cookies()
            .cookie(&name, &value, Some(COOKIE_LIFETIME)),
    );
}

/// Reads a callback's `state` and its cookie, and tells the browser to delete that cookie.
///
/// Returns `None` if the `state` does not have the shape of ours.
pub(super) fn take_state(visitor: &Visitor, state: Secret) -> Option<ReturnedState> {
    let (first_part, sealed_return_to) = state
        .expose()
        .split_once('.')
        .unwrap_or((state.expose(), ""));
    let is_restart = first_part
        .strip_prefix(RESTART_PREFIX)
        .is_some_and(|random| random.len() == RANDOM_CHARS);
    if !is_restart && first_part.len() != RANDOM_CHARS {
        return None;
    }

    let name = cookie_name(visitor, &state);
    let mut cookie = None;
    if let Some(value) = cookies::find(visitor.headers(), &name) {
        visitor.send_cookie(visitor.cookies().removal(&name));
        cookie = parse_cookie(visitor, &name, value);
    }

    let return_to = open(visitor, first_part, sealed_return_to)
        .or_else(|| cookie.as_ref().map(old_formats::return_to));
    Some(ReturnedState {
        value: state,
        return_to,
        is_restart,
        cookie,
    })
}

/// Makes room for one more state cookie. Abandoned sign-ins would otherwise accumulate, until the
/// browser's `Cookie` header is too large for the server.
fn remove_oldest_state_cookies(visitor: &Visitor) {
    let mut existing = Vec::new();
    for (name, value) in cookies::all(visitor.headers()) {
        if name.starts_with(&visitor.cookies().state_name_prefix) {
            let started_at = parse_cookie(visitor, name, value).map(|cookie| cookie.started_at);
            existing.push((name, started_at));
        }
    }

    // The newest come first, and those that we cannot read come last.
    existing.sort_by_key(|(_, started_at)| Reverse(*started_at));
    let surplus = existing.iter().skip(MAX_STATE_COOKIES - 1);
    for (name, _) in surplus.take(MAX_REMOVALS_PER_REPLY) {
        visitor.send_cookie(visitor.cookies().removal(name));
    }
}

fn cookie_name(visitor: &Visitor, state: &Secret) -> String {
    let suffix = BASE64_URL_SAFE_NO_PAD.encode(hash(state.expose().as_bytes()));
    format!("{}{suffix}", visitor.cookies().state_name_prefix)
}

fn parse_cookie(visitor: &Visitor, name: &str, value: &str) -> Option<StateCookie> {
    let text = open(visitor, name, value)?;
    let mut fields = text.splitn(3, ' ');
    let started_at = fields.next()?.parse().ok()?;
    let verifier = fields.next()?.into();
    let last_field = fields.next()?.into();

    Some(StateCookie {
        started_at,
        verifier,
        wants_to_be_remembered: text.starts_with(REMEMBER_PREFIX),
        last_field,
    })
}

/// Encrypts `text` for a URL or a cookie. It can be decrypted only with the same `context`.
fn seal(visitor: &Visitor, context: &str, text: &str) -> String {
    let sealed = visitor.sessions().keys().seal(context, text.into());
    BASE64_URL_SAFE_NO_PAD.encode(sealed)
}

fn open(visitor: &Visitor, context: &str, encoded: &str) -> Option<String> {
    let sealed = BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?;
    let bytes = visitor.sessions().keys().open(context, &sealed).ok()?;
    String::from_utf8(bytes).ok()
}
