use axum::http::{HeaderMap, header};

/// Who is behind a request. Guards, the login, the callback and error pages all go by this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Asker {
    /// A person who is navigating. They are sent to sign in, and shown pages.
    Person,
    /// A client such as `curl`, which does not say. It is sent to sign in like a person.
    Undeclared,
    /// A script, an image, a WebSocket or an API client. It could not fill in a form, so it gets 401.
    Program,
    /// A prefetch, whose reply may be thrown away. It must neither start nor finish a sign-in.
    Speculative,
}

impl Asker {
    /// Judges by a request's headers.
    pub fn of(headers: &HeaderMap) -> Self {
        let text = |name: &str| {
            headers
                .get(name)
                .map(|value| value.to_str().unwrap_or_default())
        };
        let is_prefetch = |name| text(name).is_some_and(|purpose| purpose.contains("prefetch"));
        if ["sec-purpose", "purpose", "x-moz"]
            .into_iter()
            .any(is_prefetch)
        {
            return Self::Speculative;
        }
        // A proxy drops `Upgrade`, but passes on the handshake's key.
        if headers.contains_key(header::SEC_WEBSOCKET_KEY)
            || text("x-requested-with") == Some("XMLHttpRequest")
            || bearer_token(headers).is_some()
        {
            return Self::Program;
        }
        let accept = text("accept").unwrap_or("*/*");
        match (text("sec-fetch-mode"), text("sec-fetch-dest")) {
            (Some("navigate"), _) | (_, Some("document")) => Self::Person,
            // The first is how Firefox navigates through a service worker.
            (Some("same-origin"), Some("empty")) | (None, None) if accept.contains("text/html") => {
                Self::Person
            }
            (None, None) if accept.starts_with("*/*") => Self::Undeclared,
            _ => Self::Program,
        }
    }

    /// Whether a redirect to the provider's form can lead anywhere.
    pub fn can_sign_in(self) -> bool {
        matches!(self, Self::Person | Self::Undeclared)
    }
}

pub(super) fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let authorization = str::from_utf8(headers.get(header::AUTHORIZATION)?.as_bytes()).ok()?;
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

#[test]
fn no_mix_of_headers_lets_a_prefetch_or_a_handshake_sign_in() {
    let choices = [
        (
            "accept",
            &["text/html", "*/*", "application/json", "image/*"][..],
        ),
        ("sec-fetch-mode", &["navigate", "same-origin", "cors"]),
        ("sec-fetch-dest", &["document", "empty", "iframe"]),
    ];
    let marks = [
        ("sec-purpose", "prefetch"),
        ("sec-websocket-key", "a"),
        ("authorization", "bearer a"),
    ];
    let mut rng = fastrand::Rng::with_seed(30);
    for _ in 0..2_000 {
        let picked = choices.map(|(name, values)| (name, *rng.choice(values).unwrap()));
        let mark = rng.choice(marks).unwrap();
        let pairs = picked.into_iter().filter(|_| rng.bool()).chain([mark]);
        let headers = pairs.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        assert!(!Asker::of(&headers.collect()).can_sign_in());
    }
}
