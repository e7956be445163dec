//! The first step of a sign-in: sending the browser to TPU's form ([RFC 6749 §4.1.1]).
//!
//! The second step is in `callback.rs`.
//!
//! [RFC 6749 §4.1.1]: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.1

use tpu_oauth::{Attempt, Url};

use super::{
    Visitor,
    links::CALLBACK_PATH,
    logout::{self, NextSignIn},
    pending::{self, SignInKind},
    unfinished_logout::{self, Stage},
};

/// Starts a sign-in, and returns the URL of TPU's form. Nothing is stored on the server.
///
/// `return_to` is the page that the user wants to see afterwards. If `logout_stage` shows that the
/// browser's last logout is unfinished, the URL may be that of TPU's logout page, which then leads
/// back here.
pub(super) fn begin_sign_in(
    visitor: &Visitor,
    return_to: Option<&str>,
    kind: SignInKind,
    logout_stage: Option<Stage>,
) -> Url {
    let return_to = visitor.landing_page(return_to);

    if unfinished_logout::must_retry_at_start(visitor, logout_stage) {
        let next = NextSignIn {
            return_to,
            remember: kind == SignInKind::Remembered,
        };
        return logout::retry_at_tpu(visitor, &next, Stage::RetriedOnce);
    }
    let is_during_logout = logout_stage.is_some_and(|stage| stage != Stage::RetriedTwice);

    // An attempt is a random `state` and a random PKCE verifier, which the callback will need
    // again.
    let mut attempt = Attempt::new(visitor.auth().url(CALLBACK_PATH));
    attempt.state = pending::build_state(visitor, &attempt.state, &return_to, kind);
    pending::set_state_cookie(visitor, &attempt, kind, is_during_logout);

    visitor.sessions().client().authorize_url(&attempt)
}
