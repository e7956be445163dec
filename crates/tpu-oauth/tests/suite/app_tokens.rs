//! The application's own token, and its signature.

use std::{process::Command, time::Duration};

use tpu_emulator::Fault;
use tpu_oauth::{AppTokens, Cause, Error, HmacSha256, RsaSha256, Signer};

use crate::{client_with, default_client, start_emulator};

const PARAMETERS: [(&str, &str); 2] = [("client_id", "my app"), ("timestamp", "1700000000")];

#[test]
fn both_signers_agree_with_openssl() {
    let folder = tempfile::tempdir().unwrap();
    let shell = |script: &str| {
        let output = Command::new("sh")
            .args(["-ec", script])
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    shell("printf 'client_id=my+app&timestamp=1700000000' > query; openssl genrsa -out key 2048");

    let hmac = HmacSha256::new(&"k3y".into()).sign(&PARAMETERS).unwrap();
    assert_eq!(hmac, shell("openssl dgst -sha256 -hmac k3y -r query")[..64]);

    let expected = shell("openssl dgst -sha256 -sign key query | openssl base64 -A");
    for pem in [
        shell("openssl pkey -in key"),
        shell("openssl pkey -in key -traditional"),
    ] {
        assert_eq!(
            RsaSha256::from_pem(&pem.into())
                .unwrap()
                .sign(&PARAMETERS)
                .unwrap(),
            expected
        );
    }
    assert!(RsaSha256::from_pem(&shell("openssl pkey -in key -pubout").into()).is_err());
}

#[tokio::test]
async fn the_system_token_is_shared_and_renewed_before_it_expires() {
    let emulator = start_emulator().await;
    let client = client_with(&emulator, |config| {
        config.timeout = Duration::from_secs(1_000_000);
    });
    let tokens = AppTokens::new(client.clone(), HmacSha256::new(&"demo-signing-key".into()));
    let advance_seconds = async |seconds| {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(seconds)).await;
        tokio::time::resume();
    };

    let (first, second) = tokio::try_join!(tokens.token(), tokens.token()).unwrap();
    assert_eq!(first, second);
    assert_eq!(emulator.calls(None).app_token, 1);
    let info = client.check_token(&first).await.unwrap();
    assert_eq!(info.kind.as_deref(), Some("system"));
    assert_eq!(info.user_id, None);

    advance_seconds(22 * 3600).await;
    emulator.inject(Fault::status(503).times(1));
    assert_eq!(tokens.token().await.unwrap(), first);
    advance_seconds(2).await;
    assert_ne!(tokens.token().await.unwrap(), first);

    advance_seconds(25 * 3600).await;
    emulator.inject(Fault::status(503));
    assert_eq!(
        tokens.token().await,
        Err(Error::Unavailable(Cause::ServerError(503)))
    );
}

#[tokio::test]
async fn a_wrong_signature_or_grant_type_is_our_configuration() {
    let emulator = start_emulator().await;
    let with_key =
        |key: &str| AppTokens::new(default_client(&emulator), HmacSha256::new(&key.into()));
    for tokens in [
        with_key("wrong"),
        with_key("demo-signing-key").with_grant_type("other"),
    ] {
        assert_eq!(
            tokens.token().await,
            Err(Error::Misconfigured(Cause::NotUnderstood(400)))
        );
    }
}
