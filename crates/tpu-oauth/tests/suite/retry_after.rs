//! A `Retry-After` belongs to the reply that stated it.

use std::time::Duration;

use tpu_emulator::{Emulator, Fault};
use tpu_oauth::{Cause, Client, TokenMethod};

use crate::{default_client, sign_in, start_emulator};

const FIVE_MINUTES: Option<Duration> = Some(Duration::from_secs(300));

/// Makes one REST call that is answered with 429 and `Retry-After: 300`.
async fn hit_the_rate_limit(emulator: &Emulator, client: &Client) {
    emulator.inject(Fault::status(429).retry_after(300).times(1));
    client.studies(&"token".into()).await.unwrap_err();
}

#[tokio::test]
async fn a_later_error_does_not_inherit_an_older_wait() {
    let emulator = start_emulator().await;
    let client = default_client(&emulator);

    for (fault, status) in [
        (Fault::status(408), 408),
        (Fault::status(503), 503),
        (Fault::reply(200, r#"{"code":500}"#), 500),
        (Fault::reply(404, "{}"), 404),
    ] {
        hit_the_rate_limit(&emulator, &client).await;
        assert_eq!(client.retry_after(), FIVE_MINUTES);

        emulator.inject(fault.times(1));
        let error = client.studies(&"token".into()).await.unwrap_err();
        assert_eq!(error.cause(), Cause::ServerError(status));
        assert_eq!(client.retry_after(), None, "after {status}");
    }
}

#[tokio::test]
async fn plain_clones_share_the_wait_and_a_success_keeps_it() {
    let emulator = start_emulator().await;
    let client = default_client(&emulator);

    hit_the_rate_limit(&emulator, &client.clone()).await;
    sign_in(&client).await.unwrap();

    assert_eq!(client.retry_after(), FIVE_MINUTES);
}

#[tokio::test]
async fn a_clone_for_one_call_has_its_own_wait_and_shares_the_token_method() {
    let emulator = start_emulator().await;
    let client = default_client(&emulator);

    let limited_call = client.for_one_call();
    hit_the_rate_limit(&emulator, &limited_call).await;
    assert_eq!(limited_call.retry_after(), FIVE_MINUTES);
    assert_eq!(client.retry_after(), None);
    assert_eq!(limited_call.for_one_call().retry_after(), None);

    sign_in(&client.for_one_call()).await.unwrap();
    assert_eq!(client.token_method(), TokenMethod::Post);
}
