//! Things that the emulator accepts, but that may fail at TPU or are unsafe.

/// A shorter `state` can be guessed. Sixteen letters and digits hold about 95 random bits.
pub(crate) const MIN_STATE_LENGTH: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Warning {
    NoStateAtExchange,
    ShortState,
    RepeatedState,
    BasicAuth,
    UnknownScope,
    SpentRefreshToken,
    TokenRequestFromBrowser,
}

impl Warning {
    /// Says what was seen, why it matters, and what to do.
    pub fn text(self) -> &'static str {
        match self {
            Self::NoStateAtExchange => {
                "a code exchange came with no `state`. TPU's table of parameters asks for it, \
                 though TPU's example leaves it out. Send it, if your library lets you."
            }
            Self::ShortState => {
                "`state` is so short that an attacker could guess it, and sign a victim in to the \
                 attacker's account. Make it from at least 16 random bytes."
            }
            Self::RepeatedState => {
                "two sign-ins were completed with the same `state`, so it does not protect \
                 against a forged sign-in. Make a new one each time, and accept it once."
            }
            Self::BasicAuth => {
                "the client's id and secret came in HTTP Basic. TPU documents them only as the \
                 parameters `client_id` and `client_secret`. Choose `client_secret_post` in your \
                 library."
            }
            Self::UnknownScope => {
                "the sign-in asks for a `scope`. TPU documents no scopes and no OpenID Connect, \
                 and may refuse a scope that it does not know. Send none, unless TPU's dashboard \
                 gives your app one."
            }
            Self::SpentRefreshToken => {
                "a refresh token was sent again after it had been used, which signs its user \
                 out. Save the new refresh token, and let parallel requests share one refresh."
            }
            Self::TokenRequestFromBrowser => {
                "a browser called /access_token, so every visitor can read the client secret. \
                 Call it only from your server."
            }
        }
    }
}
