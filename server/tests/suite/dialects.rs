use testkit::Engine;
use tpu_emulator::{Dialect, ErrorStyle, Pkce, TokenMethods};

use crate::site::Site;

fn every_dialect() -> Vec<Dialect> {
    let dialect = |n: usize| {
        let mut dialect = Dialect::default();
        dialect.token_methods = [TokenMethods::Get, TokenMethods::Post, TokenMethods::Both][n % 3];
        dialect.errors = [ErrorStyle::League8, ErrorStyle::League9, ErrorStyle::Yii][n / 3 % 3];
        dialect.pkce = [Pkce::Required, Pkce::Ignored][n / 9 % 2];
        dialect.require_state = (n / 18).is_multiple_of(2);
        dialect.rotate_refresh_tokens = n < 36;
        dialect.access_token_seconds = [30, 1_800, 86_400, u32::MAX][n % 4];
        dialect
    };
    (0..72).map(dialect).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn default_settings_pass_on_every_dialect() {
    let site = Site::new(Engine::Sqlite).await;
    for dialect in every_dialect() {
        site.provider.set_dialect(dialect);
        let portal = site.serve(&[]).await;
        let (leaver, revoked) = (portal.sign_in("ivanov").await, portal.sign_in("kim").await);
        let renewals = [portal.renew(&leaver).await, portal.renew(&leaver).await];

        site.provider.revoke(Some("kim"));
        let after_revocation = [portal.renew(&revoked).await, portal.me(&revoked).await];

        let logout = leaver.snapshot().post(&portal.url("/auth/logout")).await;
        let back = leaver.get(logout.location()).await;
        assert_eq!(back.location(), "http://localhost:3000/auth/logged-out");
        let outcome = (renewals, after_revocation, portal.me(&leaver).await);
        assert_eq!(outcome, ([200, 200], [401, 401], 401), "{dialect:?}");
    }
}
