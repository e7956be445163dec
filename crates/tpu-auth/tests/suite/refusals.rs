//! Who must go and who must stay, when the provider refuses something.

use futures_util::future::join_all;
use testkit::{Browser, Engine, on_both_databases};
use tpu_emulator::{Endpoint, ErrorStyle, Fault};

use crate::world::*;

on_both_databases!(
    a_deleted_account_leaves_and_no_other_404_ends_anything,
    a_provider_that_refuses_every_token_signs_nobody_out,
    a_user_who_alone_is_refused_leaves,
    an_earlier_outage_does_not_count_against_a_user,
    an_unconfirmed_sign_in_gets_503_and_recovers,
    a_broken_token_check_alone_locks_nobody_out,
    a_wrong_api_key_costs_one_refresh,
);

async fn page(world: &World, app: &App, browser: &Browser) -> u16 {
    let status = browser.get(&app.url("/page")).await.status;
    world.wait_for_leases().await;
    status
}

async fn a_deleted_account_leaves_and_no_other_404_ends_anything(engine: Engine) {
    let (world, app, survivor) = World::signed_in(engine).await;
    for (errors, login) in [(ErrorStyle::League8, "kim"), (ErrorStyle::Yii, "petrova")] {
        world.set_dialect(|dialect| dialect.errors = errors);
        let deleted = world.sign_in(&app, login).await;
        world.provider.delete(Some(login));
        world.provider.advance(RECHECK);
        page(&world, &app, &deleted).await;
        assert_eq!(app.me(&deleted).await, 401);
    }
    for body in [
        r#"{"error":"Not Found","error_description":"Page not found."}"#,
        "<html>",
        "",
    ] {
        world.provider.inject(Fault::reply(404, body).times(1));
        world.provider.advance(TOKEN_LIFE);
        page(&world, &app, &survivor).await;
        assert_eq!(app.me(&survivor).await, 200);
    }
}

async fn a_provider_that_refuses_every_token_signs_nobody_out(engine: Engine) {
    let (world, app, ivanov) = World::signed_in(engine).await;
    let browsers = [ivanov, world.sign_in(&app, "kim").await];
    world.set_dialect(|dialect| dialect.refuse_access_tokens = true);
    world.provider.advance(RECHECK);
    for _ in 0..12 {
        for browser in &browsers {
            assert_eq!(page(&world, &app, browser).await, 200);
            assert_eq!(
                browser.get(&app.url("/tpu-api/auth/user")).await.status,
                503
            );
        }
        world.provider.advance(5 * SECOND);
    }
    assert_eq!(world.calls().refresh, 2);
    let newcomer = Browser::default();
    let refused = newcomer
        .get(&newcomer.callback_url(&app.base, "petrova").await)
        .await;
    assert!(refused.status == 503 && refused.text.contains("not answering"));

    // The tokens of the outage stay dead, as if they had been signed with a wrong key.
    world.set_dialect(|_| {});
    world.provider.expire(None);
    world.provider.advance(RECHECK);
    for browser in &browsers {
        assert_eq!(page(&world, &app, browser).await, 200);
        assert_eq!(
            browser.get(&app.url("/tpu-api/auth/user")).await.status,
            200
        );
    }
}

async fn a_user_who_alone_is_refused_leaves(engine: Engine) {
    let (world, app, barred) = World::signed_in(engine).await;
    let other = world.sign_in(&app, "kim").await;
    let refusal = Fault::reply(401, r#"{"error":"access_denied"}"#);
    world
        .provider
        .inject(refusal.at(Endpoint::CheckToken).for_login("ivanov"));
    world.provider.advance(RECHECK);
    page(&world, &app, &barred).await;
    assert_eq!(app.me(&barred).await, 200);

    page(&world, &app, &other).await;
    world.provider.advance(SECOND);
    page(&world, &app, &barred).await;
    assert_eq!((app.me(&barred).await, app.me(&other).await), (401, 200));
    assert_eq!(world.calls().refresh, 2);
}

async fn an_earlier_outage_does_not_count_against_a_user(engine: Engine) {
    let (world, app, unlucky) = World::signed_in(engine).await;
    for _outage in 0..3 {
        world.set_dialect(|dialect| dialect.refuse_access_tokens = true);
        world.provider.advance(RECHECK);
        page(&world, &app, &unlucky).await;
        assert_eq!(app.me(&unlucky).await, 200);
        world.set_dialect(|_| {});
        world.provider.advance(SECOND);
        world.sign_in(&app, "kim").await;
    }
}

async fn an_unconfirmed_sign_in_gets_503_and_recovers(engine: Engine) {
    let (world, app, revoked) = World::signed_in(engine).await;
    let innocent = world.sign_in(&app, "kim").await;
    world.set_dialect(|dialect| dialect.allow_refresh_grant = false);
    world.provider.revoke(Some("ivanov"));
    // Beyond the idle limit too: a refused request is still activity.
    for hours in (5..=45).step_by(5) {
        world.provider.advance(5 * HOUR);
        let statuses = [
            page(&world, &app, &revoked).await,
            page(&world, &app, &innocent).await,
        ];
        assert_eq!(
            statuses,
            [if hours < 24 { 200 } else { 503 }; 2],
            "after {hours} h"
        );
    }
    assert_eq!(revoked.get(&app.url("/auth/verify")).await.status, 503);
    assert_eq!(revoked.post(&app.url("/auth/refresh")).await.status, 503);
    assert_eq!(world.database.count("sign_ins").await, 2);

    world.set_dialect(|_| {});
    world.provider.advance(MINUTE);
    page(&world, &app, &revoked).await;
    page(&world, &app, &innocent).await;
    assert_eq!(
        (app.me(&revoked).await, app.me(&innocent).await),
        (401, 200)
    );
}

async fn a_broken_token_check_alone_locks_nobody_out(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    world
        .provider
        .inject(Fault::status(404).at(Endpoint::CheckToken));
    for _ in 0..4 {
        world.provider.advance(10 * HOUR);
        assert_eq!(page(&world, &app, &browser).await, 200);
    }
}

async fn a_wrong_api_key_costs_one_refresh(engine: Engine) {
    let (world, _, browser) = World::signed_in(engine).await;
    world.set_dialect(|dialect| dialect.refuse_api_key_with_401 = true);
    let wrong_key = || world.app_with(|_, client| client.api_key = Some("wrong".into()));
    let apps = [wrong_key().await.unwrap(), wrong_key().await.unwrap()];
    let urls = apps.each_ref().map(|app| app.url("/tpu-api/auth/user"));
    for _ in 0..5 {
        let replies = join_all(urls.iter().cycle().take(4).map(|url| browser.get(url))).await;
        assert!(
            replies
                .iter()
                .all(|reply| reply.json()["error"] == "misconfigured")
        );
        world.provider.advance(30 * SECOND);
    }
    assert_eq!(
        (world.calls().refresh, apps[0].me(&browser).await),
        (1, 200)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_expired_token_that_cannot_be_refreshed_is_not_handed_out() {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    let token = world.provider.issue_token("demo", Some("kim"));
    let no_refresh_token = format!(r#"{{"access_token":"{token}","expires_in":100}}"#);
    let reply = Fault::reply(200, no_refresh_token).at(Endpoint::Exchange);
    world.provider.inject(reply);
    let browser = world.sign_in(&app, "kim").await;

    assert_eq!(browser.get(&app.url("/token")).await.text, token);
    world.provider.advance(100 * SECOND);
    assert_eq!(browser.get(&app.url("/token")).await.status, 401);
    assert_eq!(app.me(&browser).await, 401);
}
