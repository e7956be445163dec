//! Admin paths and public paths behind a proxy.

use testkit::{Browser, Engine};

use crate::world::*;

#[tokio::test(flavor = "multi_thread")]
async fn an_allow_list_in_the_query_only_narrows() {
    let (world, app, ivanov) = World::signed_in(Engine::Sqlite).await;
    for (query, status) in [
        ("allow=ivanov,1002", 202),
        ("allow=kim,%20IVANOV", 202),
        ("allow=1001", 202),
        ("allow=kim,1002", 403),
        ("allow=", 403),
        ("allow", 403),
        ("allow=,", 403),
        ("allow=ivanov&allow=kim", 403),
        ("allow=kim&allow=ivanov", 403),
        ("allow=kim;1002", 403),
        ("Allow=kim", 403),
        ("alow=kim", 403),
        ("allow[]=kim", 403),
        ("allow:kim", 403),
        ("allowed_emails=kim@example.edu", 403),
        ("page=2&all=1", 202),
    ] {
        let url = app.url(&format!("/auth/verify?{query}"));
        assert_eq!(ivanov.get(&url).await.status, status, "{query}");
        assert_eq!(world.stranger.get(&url).await.status, 401);
    }
    assert_eq!(
        ivanov
            .get(&app.url("/auth/identify?allow=kim"))
            .await
            .status,
        403
    );
    let strict = world
        .app_with(|config, _| config.allow = vec!["kim".into()])
        .await
        .unwrap();
    assert_eq!(
        ivanov
            .get(&strict.url("/auth/verify?allow=ivanov"))
            .await
            .status,
        403
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn identify_passes_everyone_and_names_only_those_whom_verify_would_pass() {
    let (world, app, ivanov) = World::signed_in(Engine::Sqlite).await;
    let strict = world
        .app_with(|config, _| config.allow = vec!["kim".into()])
        .await
        .unwrap();
    let user_at = async |app: &App, browser: &Browser| {
        let reply = browser.get(&app.url("/auth/identify")).await;
        let identity = reply
            .headers
            .keys()
            .filter(|name| name.as_str().starts_with("x-auth-request-"));
        assert_eq!((reply.status, identity.count()), (202, 4));
        reply.header("x-auth-request-user").to_owned()
    };
    assert_eq!(user_at(&app, &ivanov).await, "1001");
    assert_eq!(user_at(&app, &world.stranger).await, "");
    assert_eq!(user_at(&strict, &ivanov).await, "");
    world.database.set_down(true).await;
    world.provider.advance(SECOND);
    assert_eq!(user_at(&app, &ivanov).await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_header_that_an_app_could_take_for_an_identity_does_not_pass() {
    let (_world, app, browser) = World::signed_in(Engine::Sqlite).await;
    for path in ["/auth/verify", "/auth/identify"] {
        for (name, status) in [
            ("X.Auth.Request.User", 403),
            ("X-Auth-Request_Email", 403),
            ("X-Auth-Request-User", 202),
        ] {
            assert_eq!(
                browser.get_with(&app.url(path), name, "1").await.status,
                status,
                "{name}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn another_word_in_the_apps_own_query_has_no_effect() {
    let (world, app, browser) = World::signed_in(Engine::Sqlite).await;
    for name in ["shallow", "Swallow", "is_fallow", "halloween", "alloy"] {
        let verify = app.url(&format!("/auth/verify?{name}=1"));
        assert_eq!(browser.get(&verify).await.status, 202, "{name}");
        let identify = app.url(&format!("/auth/identify?{name}=1"));
        assert_eq!(world.stranger.get(&identify).await.status, 202, "{name}");
    }
    for name in ["?allow", "amp;allow", "usersAllow", "aallow", "allov"] {
        let verify = app.url(&format!("/auth/verify?{name}=kim"));
        assert_eq!(browser.get(&verify).await.status, 403, "{name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_that_cannot_overwrite_identity_headers_has_them_refused() {
    let (_world, app, browser) = World::signed_in(Engine::Sqlite).await;
    for path in ["/auth/verify", "/auth/identify"] {
        for (name, value, status) in [
            ("X-Auth-Request-User", "1004", 403),
            ("X-Auth-Request-User", "", 403),
            ("X-Auth-Request-Groups", "admins", 403),
            ("X-Auth-Request-Redirect", "/page", 202),
        ] {
            let strictly = |request: reqwest::RequestBuilder| {
                request.header("x-auth-strict", "1").header(name, value)
            };
            let url = app.url(path);
            let reply = browser.send(reqwest::Method::GET, &url, strictly).await;
            assert_eq!(reply.status, status, "{name}: {value}");
        }
    }
}
