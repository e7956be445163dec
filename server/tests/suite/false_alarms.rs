//! An `ERROR` line and the 5xx count mean that something has really failed.

use leptos::server_fn::axum::server_fn_paths;
use reqwest::Method;
use testkit::{Browser, Engine, free_port};

use crate::site::{Portal, Site, assert_shows};

/// A portal that serves its metrics.
struct MonitoredPortal {
    site: Site,
    portal: Portal,
    metrics_url: String,
}

impl MonitoredPortal {
    async fn start() -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let site = Site::new(Engine::Sqlite).await;
        let portal = site.serve(&[("PORTAL_METRICS_LISTEN", &address)]).await;
        Self {
            site,
            portal,
            metrics_url: format!("http://{address}/metrics"),
        }
    }

    async fn assert_server_errors(&self, count: usize) {
        let log = self.portal.output();
        assert_eq!(log.matches("request failed").count(), count, "{log}");
        assert_eq!(log.contains("ERROR"), count > 0, "{log}");

        let metrics = Browser::default().get(&self.metrics_url).await.text;
        let line = format!("responses_total{{status=\"5xx\"}} {count}\n");
        assert_shows(&metrics, &[&line]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn asking_for_an_error_page_raises_no_alarm() {
    let monitored = MonitoredPortal::start().await;
    let stranger = Browser::default();

    for (kind, status) in [
        ("internal", 200),
        ("tpu-unavailable", 200),
        ("misconfigured", 200),
        ("offline", 200),
        // nginx passes these two statuses on.
        ("unavailable", 503),
        ("not-allowed", 403),
    ] {
        let url = monitored.portal.url(&format!("/auth/problem?kind={kind}"));
        for accept in ["text/html", "application/json"] {
            let reply = stranger.get_with(&url, "accept", accept).await;
            assert_eq!(reply.status, status, "{kind}");
            assert_eq!(reply.text.contains("<h1"), accept == "text/html", "{kind}");
        }
    }

    monitored.assert_server_errors(0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_real_failure_raises_the_alarm() {
    let monitored = MonitoredPortal::start().await;
    let browser = monitored.portal.sign_in("ivanov").await;

    monitored.site.database.set_down(true).await;
    let reply = browser.get(&monitored.portal.url("/sessions")).await;

    assert_eq!(reply.status, 503);
    monitored.assert_server_errors(1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_request_raises_no_alarm() {
    let monitored = MonitoredPortal::start().await;
    let mut paths: Vec<&str> = server_fn_paths().map(|(path, _)| path).collect();
    paths.sort_unstable();
    paths.extend([
        "/",
        "/profile",
        "/auth/callback",
        "/auth/language",
        "/auth/login",
        "/auth/logged-out",
        "/auth/problem",
        "/auth/refresh",
        "/auth/verify",
        "/tpu-api/auth/user",
    ]);
    let inputs = ["", "%ff=%", "id[=1", "code=a&code=b", "remember=x", "kind"];

    let stranger = Browser::default();
    let mut rng = fastrand::Rng::with_seed(77);
    for _ in 0..400 {
        let method = rng.choice([Method::GET, Method::HEAD, Method::POST, Method::PUT]);
        let accept = rng
            .choice(["text/html", "application/json", "*/*"])
            .unwrap();
        let input = rng.choice(inputs).unwrap();
        let path = rng.choice(&paths).unwrap();

        let url = monitored.portal.url(&format!("{path}?{input}"));
        let reply = stranger
            .send(method.unwrap(), &url, |request| {
                request.header("accept", accept).body(input)
            })
            .await;
        assert!(reply.status < 500, "{url}: {reply:?}");
    }

    monitored.assert_server_errors(0).await;
}
