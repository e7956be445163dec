//! Another origin gets no user's WebSocket.

use reqwest::Method;
use testkit::{Browser, Engine};

use crate::world::*;

const HTTP_1: (&str, &str) = ("sec-websocket-key", "dGhlIHNhbXBsZSBub25jZQ==");
const HTTP_2: (&str, &str) = ("sec-websocket-version", "13");

async fn handshake(browser: &Browser, url: &str, mark: (&str, &str), origins: &[&str]) -> u16 {
    let reply = browser.send(Method::GET, url, |request| {
        let request = request.header(mark.0, mark.1);
        origins
            .iter()
            .fold(request, |request, origin| request.header("origin", *origin))
    });
    reply.await.status
}

#[tokio::test(flavor = "multi_thread")]
async fn another_origin_gets_no_users_websocket() {
    let (world, app, browser) = World::signed_in(Engine::Sqlite).await;

    for (path, success) in [
        ("/page", 200),
        ("/open", 200),
        ("/auth/verify", 202),
        ("/auth/identify", 202),
    ] {
        for (origins, status) in [
            (&[][..], success),
            (&["http://localhost"], success),
            (&["http://localhost:3001"], 403),
            (&["http://other.localhost"], 403),
            (&["https://localhost"], 403),
            (&["null"], 403),
            (&["http://localhost", "http://evil.example"], 403),
        ] {
            for mark in [HTTP_1, HTTP_2] {
                let actual = handshake(&browser, &app.url(path), mark, origins).await;
                assert_eq!(actual, status, "{path} {origins:?} {mark:?}");
            }
        }
    }

    // A socket that belongs to no user is the app's own concern.
    let foreign = ["http://evil.example"];
    let status = handshake(&world.stranger, &app.url("/open"), HTTP_1, &foreign).await;
    assert_eq!(status, 200);
}
