//! The steps of a sign-in, and how each can fail.

use std::time::Duration;

use tpu_emulator::{Dialect, ErrorStyle, Fault, TokenMethods};
use tpu_oauth::{ApiCredentials, Attempt, Cause, Client, Config, Error, TokenMethod};

use crate::{authorize, client_with, default_client, sign_in, start_emulator};

#[tokio::test]
async fn the_challenge_is_that_of_rfc_7636() {
    let mut attempt = Attempt::new("http://localhost/callback".parse().unwrap());
    assert_ne!(
        attempt.state,
        Attempt::new(attempt.redirect_uri.clone()).state
    );
    assert_eq!(attempt.state.expose().len(), 43);
    attempt.verifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk".into();
    let emulator = start_emulator().await;
    let url = default_client(&emulator).authorize_url(&attempt);
    let challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";
    assert!(url.as_str().ends_with(challenge));
    let client_without_pkce = client_with(&emulator, |config| config.pkce = false);
    assert!(
        !client_without_pkce
            .authorize_url(&attempt)
            .as_str()
            .contains("challenge")
    );
    sign_in(&client_without_pkce).await.unwrap();
}

#[tokio::test]
async fn a_wrong_state_never_reaches_the_provider() {
    let emulator = start_emulator().await;
    let client = default_client(&emulator);
    let (attempt, code) = authorize(&client).await;
    let error = client
        .exchange(&attempt, &"forged".into(), &code)
        .await
        .unwrap_err();
    assert_eq!(error, Error::Rejected(Cause::WrongState));
    assert_eq!(emulator.calls(None).exchange, 0);
}

/// Each failure meets a new client, which does not know the method yet.
#[tokio::test]
async fn failures_are_told_apart_in_every_dialect() {
    let emulator = start_emulator().await;
    let new_client = || default_client(&emulator);
    let client_with_wrong_secret =
        || client_with(&emulator, |config| config.client_secret = "wrong".into());
    for methods in [TokenMethods::Get, TokenMethods::Post, TokenMethods::Both] {
        for errors in [ErrorStyle::League8, ErrorStyle::League9, ErrorStyle::Yii] {
            let mut dialect = Dialect::default();
            dialect.token_methods = methods;
            dialect.errors = errors;
            dialect.require_state = true;
            emulator.set_dialect(dialect);

            let (attempt, code) = authorize(&new_client()).await;
            let old = new_client()
                .exchange(&attempt, &attempt.state, &code)
                .await
                .unwrap();
            let old_refresh = old.refresh_token.unwrap();
            let new = new_client().refresh(&old_refresh).await.unwrap();
            let errors = [
                new_client()
                    .exchange(&attempt, &attempt.state, &code)
                    .await
                    .unwrap_err(),
                new_client().refresh(&old_refresh).await.unwrap_err(),
                new_client().user(&old.access_token).await.unwrap_err(),
                client_with_wrong_secret()
                    .refresh(&new.refresh_token.unwrap())
                    .await
                    .unwrap_err(),
                sign_in(&client_with_wrong_secret()).await.unwrap_err(),
            ];
            let expected = [
                Error::Rejected(Cause::DeadGrant),
                Error::Rejected(Cause::DeadGrant),
                Error::Rejected(Cause::DeadToken),
                Error::Misconfigured(Cause::WrongClient),
                Error::Misconfigured(Cause::WrongClient),
            ];
            assert_eq!(errors, expected, "{dialect:?}");
        }
    }
}

#[tokio::test]
async fn the_method_that_worked_is_remembered_and_a_pinned_one_is_kept() {
    let emulator = start_emulator().await;
    let client_using = |method| client_with(&emulator, |config| config.token_method = method);
    let auto = client_using(TokenMethod::Auto);
    auto.refresh(&"dead".into()).await.unwrap_err();
    assert_eq!(emulator.calls(None).refresh, 1);
    sign_in(&auto).await.unwrap();
    auto.refresh(&"dead".into()).await.unwrap_err();
    assert_eq!(emulator.calls(None).refresh, 2);

    let mut dialect = Dialect::default();
    dialect.token_methods = TokenMethods::Get;
    emulator.set_dialect(dialect);
    sign_in(&client_using(TokenMethod::Get)).await.unwrap();
    let error = sign_in(&client_using(TokenMethod::Post)).await.unwrap_err();
    assert_eq!(error, Error::Misconfigured(Cause::NotUnderstood(400)));
}

#[tokio::test]
async fn limits_hold_and_no_error_shows_a_secret() {
    let emulator = start_emulator().await;
    let client = client_with(&emulator, |config| {
        config.token_method = TokenMethod::Get;
        config.timeout = Duration::from_secs(1);
    });
    let echo = r#"{"error":"demo-secret","message":"demo-secret"}"#;
    for (fault, cause) in [
        (Fault::delay(Duration::from_secs(600)), Cause::Timeout),
        (Fault::reply(200, " ".repeat(300_000)), Cause::TooLarge),
        (Fault::status(302), Cause::Redirected(302)),
        (Fault::reply(400, echo), Cause::NotUnderstood(400)),
    ] {
        emulator.inject(fault.times(1));
        let error = client.refresh(&"token".into()).await.unwrap_err();
        assert_eq!(error.cause(), cause);
        assert!(!format!("{error} {error:?} {client:?}").contains("demo-secret"));
    }
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let emulator = start_emulator().await;
    // The emulator's logout redirects to a page of its own that would answer 200.
    let mut config = Config::new("demo", "demo-secret");
    config.api_url = emulator.url().parse().unwrap();
    config.oauth_url = config.api_url.clone();
    config.api_key = Some("key".into());
    let query = [("redirect".to_owned(), emulator.url())];
    let reply = Client::new(config)
        .unwrap()
        .api_get("auth/logout", &query, &"token".into())
        .await;
    assert_eq!(
        reply.unwrap_err(),
        Error::Misconfigured(Cause::Redirected(302))
    );
}

#[test]
fn secrets_travel_in_the_clear_to_loopback_only() {
    let is_safe = |url: &str| tpu_oauth::check_url(&url.parse().unwrap()).is_ok();
    for url in ["https://a.example/x/", "http://localhost:1", "http://[::1]"] {
        assert!(is_safe(url), "{url}");
    }
    for url in [
        "http://a.example",
        "http://localhost.a.example",
        "https://u:p@a.example",
        "ftp://localhost",
    ] {
        assert!(!is_safe(url), "{url}");
    }
}

#[tokio::test]
async fn rest_credentials_go_in_headers_or_the_query() {
    let emulator = start_emulator().await;
    let token = emulator.issue_token("demo", Some("kim")).into();
    for place in [ApiCredentials::Headers, ApiCredentials::Query] {
        let client = client_with(&emulator, |config| config.api_credentials = place);
        let studies = client.studies(&token).await.unwrap();
        let groups: Vec<_> = studies
            .iter()
            .map(|study| study.group.as_deref().unwrap())
            .collect();
        assert_eq!(groups, ["5А31", "З-8В42"]);
    }
}

/// `0.0.0.0` is not a loopback address, but a request to it would not leave this machine either.
#[tokio::test]
async fn an_emulators_tokens_are_not_sent_to_another_machine() {
    let emulator = start_emulator().await;
    let client = client_with(&emulator, |config| {
        config.api_url = "https://0.0.0.0:1/v2".parse().unwrap();
    });
    let token = emulator.issue_token("demo", Some("ivanov")).into();

    let error = client.api_get("auth/user", &[], &token).await.unwrap_err();

    assert!(matches!(error, Error::Misconfigured(_)), "{error}");
    assert!(error.to_string().contains("api_url"), "{error}");
}
