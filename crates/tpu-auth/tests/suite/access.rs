//! The ways in: forward auth, bearer tokens, the allow list, the REST proxy and the browser's
//! rules.

use reqwest::Method;
use serde_json::json;
use testkit::{Browser, Engine, on_both_databases};
use tpu_emulator::{Account, Endpoint, Fault};

use crate::world::*;

on_both_databases!(
    verify_answers_as_oauth2_proxy_does,
    only_personal_tokens_of_listed_clients_are_accepted,
    the_allow_list_holds_on_every_way_in,
    the_rest_proxy_passes_listed_calls_and_no_credentials,
    another_origin_changes_nothing,
    cookies_are_locked_down_under_https,
);

async fn verify_answers_as_oauth2_proxy_does(engine: Engine) {
    let world = World::new(engine).await;
    let app = world.app().await;
    let mut account = Account::new(7, "ким\r\nx", "Я O'Neil");
    account.email = None;
    world.provider.put_account(account);
    let verify = app.url("/auth/verify");
    assert_eq!(
        world
            .stranger
            .get_with(&verify, "accept", "text/html")
            .await
            .status,
        401
    );

    let browser = world.sign_in(&app, "ким\r\nx").await;
    let reply = browser
        .send(Method::POST, &verify, |request| {
            request.header("origin", "null")
        })
        .await;
    let headers = ["user", "preferred-username", "email", "name"].map(|name| {
        reply.headers[format!("x-auth-request-{name}")]
            .to_str()
            .unwrap()
    });
    let expected = ["7", "%D0%BA%D0%B8%D0%BC%0D%0Ax", "", "%D0%AF%20O%27Neil"];
    assert_eq!((reply.status, headers), (202, expected));

    for (query, header, landing) in [
        ("?rd=/a%3Fb", "/header", "/a?b"),
        ("", "http://localhost/b?c&d", "/b?c&d"),
        ("?rd=//evil.example/a", "/header", "/"),
    ] {
        let url = app.url(&format!("/auth/login{query}"));
        let start = browser
            .get_with(&url, "x-auth-request-redirect", header)
            .await;
        let callback = app.url(&browser.authorize(start.location(), "kim").await);
        assert_eq!(browser.get(&callback).await.location(), landing);
    }
}

async fn with_token(app: &App, path: &str, token: &str) -> u16 {
    let bearer = format!("Bearer {token}");
    Browser::default()
        .get_with(&app.url(path), "authorization", &bearer)
        .await
        .status
}

async fn only_personal_tokens_of_listed_clients_are_accepted(engine: Engine) {
    let world = World::new(engine).await;
    let app = world
        .app_with(|config, _| config.bearer_clients = vec!["mobile".into()])
        .await
        .unwrap();
    let token = |client, login| world.provider.issue_token(client, login);
    let good = token("mobile", Some("kim"));
    assert_eq!(with_token(&world.app().await, "/auth/me", &good).await, 401);
    for (path, status) in [
        ("/auth/me", 200),
        ("/auth/verify", 202),
        ("/page", 200),
        ("/tpu-api/auth/user", 403),
    ] {
        assert_eq!(with_token(&app, path, &good).await, status);
    }
    assert_eq!(world.calls().check_token, 1);
    for bad in [
        token("other", Some("kim")),
        token("mobile", None),
        "made-up".into(),
    ] {
        assert_eq!(with_token(&app, "/page", &bad).await, 401);
    }

    world.provider.advance(30 * SECOND);
    world.provider.inject(Fault::status(503).times(1));
    assert_eq!(with_token(&app, "/auth/me", &good).await, 503);
    assert_eq!(with_token(&app, "/auth/me", &good).await, 200);
    world.provider.revoke(None);
    world.provider.advance(30 * SECOND);
    assert_eq!(with_token(&app, "/auth/me", &good).await, 401);
}

async fn the_allow_list_holds_on_every_way_in(engine: Engine) {
    let (world, _, earlier) = World::signed_in(engine).await;
    let strict = |config: &mut tpu_auth::Config, _: &mut _| {
        config.allow = vec!["KIM".into(), "1004".into()];
        config.bearer_clients = vec!["mobile".into()];
    };
    let app = world.app_with(strict).await.unwrap();
    for path in [
        "/page",
        "/open",
        "/auth/me",
        "/auth/verify",
        "/tpu-api/auth/user",
    ] {
        assert_eq!(earlier.get(&app.url(path)).await.status, 403, "{path}");
        let token = world.provider.issue_token("mobile", Some("ivanov"));
        assert_eq!(with_token(&app, path, &token).await, 403, "{path}");
    }
    world
        .provider
        .put_account(Account::new(9, "1004", "Look Alike"));
    let browser = Browser::default();
    let page = browser
        .get(&browser.callback_url(&app.base, "1004").await)
        .await;
    assert!(page.status == 403 && page.text.contains("Switch account"));
    assert_eq!(earlier.post(&app.url("/auth/logout")).await.status, 303);
    for login in ["kim", "petrova"] {
        assert_eq!(app.me(&world.sign_in(&app, login).await).await, 200);
    }
}

async fn the_rest_proxy_passes_listed_calls_and_no_credentials(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    let call = async |path: &str| browser.get(&app.url(&format!("/tpu-api/{path}"))).await;
    for path in [
        "auth",
        "auth/user/",
        "auth//user",
        "auth%2Fuser",
        "AUTH/user",
        "auth/user;x",
        "auth/user%2F..%2Fx",
    ] {
        assert_eq!(call(path).await.status, 404, "{path}");
    }
    assert_eq!(
        browser.post(&app.url("/tpu-api/auth/user")).await.status,
        405
    );
    assert_eq!(world.calls().api, 0);

    world.provider.expire(None);
    assert_eq!(call("auth/user").await.json()["user_id"], 1001);
    assert_eq!((world.calls().api, world.calls().refresh), (2, 1));

    let token = browser.get(&app.url("/token")).await.text;
    let echo = json!({ "next": format!("/?access_token={token}"), "demo-api-key": 1 }).to_string();
    world.provider.inject(Fault::reply(404, echo).times(1));
    let reply = call("auth/user").await;
    assert_eq!(
        (reply.status, reply.json()),
        (
            404,
            json!({ "next": "/?access_token=[hidden]", "[hidden]": 1 })
        )
    );

    world
        .provider
        .inject(Fault::reply(401, "{}").at(Endpoint::Api));
    assert_eq!(
        (call("auth/user").await.status, app.me(&browser).await),
        (503, 200)
    );
    assert_eq!(world.calls().refresh, 2);
}

async fn another_origin_changes_nothing(engine: Engine) {
    let (world, app, browser) = World::signed_in(engine).await;
    for path in ["/auth/logout", "/auth/refresh"] {
        for (name, value) in [
            ("origin", "http://sibling.localhost"),
            ("sec-fetch-site", "same-site"),
        ] {
            let reply = browser
                .send(Method::POST, &app.url(path), |request| {
                    request.header(name, value)
                })
                .await;
            assert_eq!(reply.status, 403);
        }
    }
    assert_eq!((app.me(&browser).await, world.calls().refresh), (200, 0));
}

async fn cookies_are_locked_down_under_https(engine: Engine) {
    let world = World::new(engine).await;
    let https = |config: &mut tpu_auth::Config, _: &mut _| {
        config.origin = "https://localhost".parse().unwrap();
    };
    let (app, browser) = (world.app_with(https).await.unwrap(), Browser::default());
    let start = browser.get(&app.url("/auth/login")).await;
    let callback = browser
        .get(&app.url(&browser.authorize(start.location(), "kim").await))
        .await;
    let planted = browser.cookie_header().replace("__Host-", "");
    assert_eq!(
        world
            .stranger
            .get_with(&app.url("/auth/me"), "cookie", &planted)
            .await
            .status,
        401
    );
    let logout = browser.post(&app.url("/auth/logout")).await;

    let cookies = [
        start.set_cookies(),
        callback.set_cookies(),
        logout.set_cookies(),
    ]
    .concat();
    assert_eq!(cookies.len(), 4);
    for cookie in cookies {
        assert!(
            cookie.starts_with("__Host-")
                && cookie.contains("HttpOnly; SameSite=Lax; Secure; Path=/;"),
            "{cookie}"
        );
    }
}
