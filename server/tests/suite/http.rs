//! Headers, guards, limits and logs.

use axum::{Json, Router, extract::Request};
use futures_util::future::join_all;
use leptos::server_fn::{ServerFn, axum::server_fn_paths};
use reqwest::{Method, RequestBuilder};
use serde_json::json;
use testkit::{Browser, Engine, free_port};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};
use tpu_emulator::Fault;

use crate::site::{Portal, Site, assert_shows};

/// Sends bytes that no HTTP client would, and reads until the portal hangs up.
async fn send_raw(portal: &Portal, request: &str) -> String {
    let mut stream = TcpStream::connect(("127.0.0.1", portal.port))
        .await
        .unwrap();
    let mut reply = Vec::new();
    // A refusal may reset the connection.
    let _ = stream.write_all(request.as_bytes()).await;
    let _ = stream.read_to_end(&mut reply).await;
    String::from_utf8_lossy(&reply).into_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_reply_has_the_security_headers() {
    let (_site, portal, browser) = Site::signed_in(&[("PORTAL_URL", "https://localhost")]).await;
    let mut policies = Vec::new();
    for path in [
        "/",
        "/profile",
        "/profile",
        "/sessions",
        "/nowhere",
        "/auth/me",
        "/auth/login",
    ] {
        let reply = browser.get(&portal.url(path)).await;
        assert_eq!(reply.header("cache-control"), "no-store", "{path}");
        assert_eq!(reply.header("x-content-type-options"), "nosniff", "{path}");
        assert_eq!(reply.header("x-frame-options"), "DENY", "{path}");
        assert_eq!(reply.header("referrer-policy"), "same-origin", "{path}");
        let hsts = reply.header("strict-transport-security");
        assert!(hsts.starts_with("max-age="), "{path}");

        let policy = reply.header("content-security-policy").to_owned();
        assert!(policy.contains("frame-ancestors 'none'"), "{path}");
        assert!(!policy.contains("unsafe-inline"), "{path}");
        policies.push(policy);
    }

    // Each of the two loads of /profile has a nonce of its own.
    assert!(policies[1].contains("'nonce-"));
    assert_ne!(policies[1], policies[2]);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_server_function_refuses_another_origin() {
    let (_site, portal, browser) = Site::signed_in(&[]).await;
    let callback = (app::functions::ExchangeCode::PATH, Method::GET);
    let functions: Vec<_> = server_fn_paths()
        .filter(|function| *function != callback)
        .collect();
    assert!(functions.len() >= 9);
    for path in functions
        .iter()
        .map(|(path, _)| *path)
        .chain(["/auth/language", "/auth/logout"])
    {
        for (name, value) in [
            ("origin", "http://localhost:3001"),
            ("sec-fetch-site", "same-site"),
        ] {
            let reply = browser
                .send(Method::POST, &portal.url(path), |request| {
                    request.header(name, value)
                })
                .await;
            assert_eq!(reply.status, 403, "{path}");
        }
        browser.get(&portal.url(path)).await;
    }
    assert_eq!(portal.me(&browser).await, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_spelling_of_a_path_shows_a_protected_page() {
    let (_site, portal, _) = Site::signed_in(&[]).await;
    let redirect = Browser::default().get(&portal.url("/sessions?a=b")).await;
    assert_eq!(
        (redirect.location(), &*redirect.text),
        ("/auth/login?return_to=/sessions%3Fa%3Db", "")
    );

    let pieces = [
        "/",
        "/",
        "//",
        "/./",
        "/../",
        "%2f",
        "%2e",
        ";",
        "?",
        "\\",
        "profile",
        "%70rofile",
        "PROFILE",
        "sessions",
        "auth/assets",
        "api",
    ];
    let mut rng = fastrand::Rng::with_seed(11);
    for _ in 0..300 {
        let path: String = (0..rng.usize(1..5))
            .map(|_| rng.choice(pieces).unwrap())
            .collect();
        let reply = send_raw(
            &portal,
            &format!("GET /{path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"),
        )
        .await;
        let is_home = path.starts_with('?');
        let is_turned_away = reply.starts_with("HTTP/1.1 30") || reply.starts_with("HTTP/1.1 40");
        assert!(is_home || is_turned_away, "/{path}: {reply}");
        assert!(!reply.contains("class=\"person\"") && !reply.contains("ivanov"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_store_still_gives_a_real_redirect() {
    let site = Site::new(Engine::Postgres).await;
    // The other replica has nothing cached, so it must ask the store about the dead cookie.
    let portal = site.serve(&[]).await;
    let other = site.serve(&[]).await;
    let browser = portal.sign_in("ivanov").await;
    let end_and_slow_down = "
        DELETE FROM sign_ins;
        CREATE SEQUENCE reads;
        ALTER TABLE sign_ins RENAME TO fast;
        CREATE VIEW sign_ins AS SELECT * FROM fast
            WHERE (SELECT nextval('reads') > 0 FROM pg_sleep(0.5))";
    site.database.execute(end_and_slow_down).await;

    let reply = browser.get(&other.url("/profile")).await;
    assert_eq!(
        (reply.location(), &*reply.text),
        ("/auth/login?return_to=/profile", "")
    );
    assert_eq!(site.database.count("reads WHERE is_called").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_request_header_changes_our_origin() {
    let (_site, portal, browser) = Site::signed_in(&[]).await;
    let forged = |request: RequestBuilder| {
        request
            .header("host", "evil.example")
            .header("x-forwarded-host", "evil.example")
            .header("forwarded", "host=evil.example")
            .header("referer", "http://evil.example/")
            .header("accept", "text/html")
    };
    for (method, path) in [
        (Method::GET, "/auth/login"),
        (Method::POST, "/api/renew_token"),
        (Method::POST, "/auth/logout"),
    ] {
        let reply = browser.send(method, &portal.url(path), forged).await;
        assert!(!reply.location().contains("evil"), "{reply:?}");
    }
    let form = [("language", "en"), ("return_to", "//evil.example/")];
    assert_eq!(
        browser
            .post_form(&portal.url("/auth/language"), &form)
            .await
            .location(),
        "/"
    );
    let page = browser
        .get(&portal.url("/auth/problem?kind=internal&return_to=javascript:evil"))
        .await;
    assert!(!page.text.contains("evil"));
}

#[tokio::test(flavor = "multi_thread")]
async fn limits_give_a_clear_refusal() {
    let (_site, portal, browser) = Site::signed_in(&[]).await;
    let post = "POST /api/log_out HTTP/1.1\r\nHost: x\r\nConnection: close\r\n";
    let cases = [
        (
            format!(
                "GET /{} HTTP/1.1\r\nConnection: close\r\n\r\n",
                "x".repeat(9_000)
            ),
            "414",
        ),
        (
            format!("GET / HTTP/1.1\r\nX: {}", "x".repeat(64 * 1024 - 19)),
            "431",
        ),
        (format!("{post}X: {}\r\n\r\n", "x".repeat(66_000)), "431"),
        (format!("{post}Content-Length: 20000\r\n\r\n"), "413"),
        (
            format!(
                "{post}Transfer-Encoding: chunked\r\n\r\n4001\r\n{}\r\n",
                "x".repeat(0x4001)
            ),
            "413",
        ),
        (format!("{post}Content-Length: 5\r\n\r\nx"), "408"),
        // The headers never end, so the portal closes the connection without a reply.
        (post.to_owned(), ""),
    ];

    let exchanges = cases.iter().map(|(request, _)| send_raw(&portal, request));
    let replies = join_all(exchanges).await;
    for (reply, (_, status)) in replies.iter().zip(&cases) {
        assert_eq!(reply.split(' ').nth(1).unwrap_or_default(), *status);
    }
    assert_eq!(portal.me(&browser).await, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failure_inside_a_server_function_shows_nothing_internal() {
    let (site, portal, browser) = Site::signed_in(&[]).await;
    let call = async |name: &str| {
        let reply = browser.post(&portal.url(&format!("/api/{name}"))).await;
        (reply.status, reply.json())
    };
    site.provider
        .inject(Fault::reply(500, "Stack trace").times(1));
    assert_eq!(call("renew_token").await, (503, json!("tpu-unavailable")));
    assert_eq!(call("end_device").await, (400, json!("unreadable")));
    assert_eq!(call("no_such_function").await, (400, json!("unreadable")));

    site.database.set_down(true).await;
    assert_eq!(call("list_devices").await, (503, json!("unavailable")));
    let page = browser.get(&portal.url("/sessions")).await;
    let request_id = page.header("x-request-id");
    assert_eq!(page.status, 503);
    assert_eq!(request_id.len(), 16);
    assert!(page.text.contains(request_id));
    assert!(portal.output().contains(request_id));

    assert_eq!(browser.get(&portal.url("/healthz")).await.status, 200);
    assert_eq!(browser.get(&portal.url("/readyz")).await.status, 503);

    site.database.set_down(false).await;
    site.provider.revoke(None);
    assert_eq!(call("renew_token").await, (401, json!("signed-out")));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rest_upstream_gets_our_credentials_and_nothing_of_the_client() {
    let echo = async |request: Request| {
        let mut names: Vec<_> = request
            .headers()
            .keys()
            .map(|name| name.to_string())
            .collect();
        names.sort();
        let bearer = request.headers()["authorization"].to_str().unwrap();
        (
            [("set-cookie", "upstream=1")],
            Json(json!([names, bearer, request.uri().to_string()])),
        )
    };
    let upstream = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/v2/", upstream.local_addr().unwrap());
    tokio::spawn(async move { axum::serve(upstream, Router::new().fallback(echo)).await });

    let settings = [
        ("TPU_API_URL", &*url),
        ("TPU_API_KEY", "demo-api-key"),
        ("PORTAL_API_PATHS", "news"),
    ];
    let (_site, portal, browser) = Site::signed_in(&settings).await;
    let url = portal.url("/tpu-api/news?page=2&access.token=x&apiKey[]=y&_method=DELETE");
    let reply = browser.get_with(&url, "x-auth-request-user", "1").await;
    let names = ["accept", "apikey", "authorization", "host", "user-agent"];
    assert_eq!(
        reply.json(),
        json!([names, "Bearer [hidden]", "/v2/news?page=2"])
    );
    assert!(reply.set_cookies().is_empty());
    assert_eq!(
        browser.get(&portal.url("/tpu-api/auth/user")).await.status,
        404
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_log_names_the_user_and_never_a_secret() {
    let settings = [
        ("RUST_LOG", "trace"),
        ("PORTAL_LOG_FORMAT", "json"),
        ("TPU_TOKEN_METHOD", "get"),
        ("TPU_TIMEOUT", "1s"),
        ("TPU_API_KEY", "demo-api-key"),
        ("TPU_API_CREDENTIALS", "query"),
        ("PORTAL_ALLOW", "ivanov"),
    ];
    let (site, portal, browser) = Site::signed_in(&settings).await;
    let refused = Browser::default();
    let callback = refused.callback_url(&portal.base, "kim").await;
    let mut secrets: Vec<_> = [&browser, &refused]
        .iter()
        .flat_map(|browser| browser.cookies.lock().clone().into_values())
        .collect();
    refused.get(&callback).await;
    portal.renew(&browser).await;
    browser.get(&portal.url("/profile?studies")).await;
    site.provider
        .inject(Fault::delay(std::time::Duration::from_secs(60)).times(1));
    refused
        .get(&refused.callback_url(&portal.base, "kim").await)
        .await;
    browser.post(&portal.url("/auth/logout")).await;

    let log = portal.output();
    secrets.extend(site.provider.secrets(None));
    assert!(secrets.iter().all(|secret| !log.contains(secret)));
    assert!(
        log.lines()
            .all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
    );
    assert_shows(
        &log,
        &[
            r#""signed in","user_id":1001"#,
            r#""token refreshed","user_id":1001"#,
            r#""logged out","user_id":1001"#,
            r#"allow list","user_id":1002"#,
            "no answer in time",
        ],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_have_a_listener_of_their_own() {
    let address = format!("127.0.0.1:{}", free_port());
    let (_site, portal, browser) = Site::signed_in(&[("PORTAL_METRICS_LISTEN", &address)]).await;
    let metrics = browser.get(&format!("http://{address}/metrics")).await.text;
    assert_shows(
        &metrics,
        &[
            r#"events_total{event="sign_in"} 1"#,
            r#"events_total{event="revocation"} 0"#,
            r#"responses_total{status="3xx"} 2"#,
        ],
    );
    assert_eq!(browser.get(&portal.url("/metrics")).await.status, 404);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_device_shows_the_forwarded_address_only_behind_a_trusted_proxy() {
    let site = Site::new(Engine::Sqlite).await;
    for (proxies, is_trusted) in [("", false), ("127.0.0.0/8", true)] {
        let portal = site.serve(&[("PORTAL_TRUSTED_PROXIES", proxies)]).await;
        let browser = Browser::default();
        let callback = browser.callback_url(&portal.base, "kim").await;
        browser
            .get_with(&callback, "x-forwarded-for", "192.0.2.7")
            .await;

        let devices = browser.get(&portal.url("/sessions")).await;
        assert_eq!(devices.text.contains("192.0.2.7"), is_trusted);
    }
}
