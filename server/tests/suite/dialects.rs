//! The portal's default settings work with every behaviour that TPU's server might have.

use testkit::Engine;
use tpu_emulator::{Dialect, ErrorStyle, Pkce, TokenMethods};

use crate::site::Site;

fn every_dialect() -> Vec<Dialect> {
    (0..72).map(dialect_number).collect()
}

/// Reads `number` as a list of digits, each of which picks one option. The numbers below 72 give
/// every combination of the first five options.
fn dialect_number(number: usize) -> Dialect {
    let token_methods = [TokenMethods::Get, TokenMethods::Post, TokenMethods::Both];
    let error_styles = [ErrorStyle::League8, ErrorStyle::League9, ErrorStyle::Yii];
    let pkce = [Pkce::Required, Pkce::Ignored];
    let token_lifetimes = [30, 1_800, 86_400, u32::MAX];

    let mut dialect = Dialect::default();
    dialect.token_methods = token_methods[number % 3];
    dialect.errors = error_styles[number / 3 % 3];
    dialect.pkce = pkce[number / 9 % 2];
    dialect.require_state = (number / 18).is_multiple_of(2);
    dialect.rotate_refresh_tokens = number < 36;
    dialect.access_token_seconds = token_lifetimes[number % 4];
    dialect
}

#[tokio::test(flavor = "multi_thread")]
async fn default_settings_pass_on_every_dialect() {
    let site = Site::new(Engine::Sqlite).await;
    for dialect in every_dialect() {
        site.provider.set_dialect(dialect);
        let portal = site.serve(&[]).await;
        let ivanov = portal.sign_in("ivanov").await;
        let kim = portal.sign_in("kim").await;

        // The second refresh uses the refresh token that the first has stored.
        assert_eq!(portal.renew(&ivanov).await, 200, "{dialect:?}");
        assert_eq!(portal.renew(&ivanov).await, 200, "{dialect:?}");

        site.provider.revoke(Some("kim"));
        assert_eq!(portal.renew(&kim).await, 401, "{dialect:?}");
        assert_eq!(portal.me(&kim).await, 401, "{dialect:?}");

        // A copy of the browser logs out, so the original still sends the old cookie.
        let logout = ivanov.snapshot().post(&portal.url("/auth/logout")).await;
        let back = ivanov.get(logout.location()).await;
        assert_eq!(back.location(), "http://localhost:3000/auth/logged-out");
        assert_eq!(portal.me(&ivanov).await, 401, "{dialect:?}");
    }
}
