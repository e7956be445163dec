//! No reply redirects to a stranger's site.

use leptos::server_fn::axum::server_fn_paths;
use reqwest::{Method, Url, header::HeaderValue};
use testkit::Browser;

use crate::site::Site;

const ROUTES: [&str; 14] = [
    "/",
    "/profile",
    "/nowhere",
    "//evil.example/",
    "/api/nothing",
    "/auth/login",
    "/auth/callback",
    "/auth/logout",
    "/auth/logged-out",
    "/auth/refresh",
    "/auth/language",
    "/auth/problem",
    "/auth/verify",
    "/tpu-api/auth/user",
];

/// Ways to name another site. Not all of them are valid URLs, or valid UTF-8.
const FOREIGN: [&[u8]; 10] = [
    b"http://evil.example/",
    b"https://evil.example/a?b=%zz&__err=x&c#d",
    b"//evil.example",
    b"/\\evil.example",
    b"\\\\evil.example",
    b"https:evil.example",
    b"http://localhost@evil.example/",
    b"http://evil.example/\xff",
    b"http://evil.example:99999/",
    b"javascript:evil",
];

const PARAMETERS: [&str; 14] = [
    "x=1&x=2",
    "code=a&code=b",
    "state[0]=1",
    "error=%FF",
    "[[[",
    "id=0",
    "remember=true",
    "language=en",
    "kind=signed-out",
    "return_to=//evil.example",
    "return_to=/%5Cevil.example",
    "rd=https://evil.example",
    "next=http://localhost@evil.example",
    "switch_to=http://evil.example",
];

fn random_parameters(rng: &mut fastrand::Rng) -> String {
    let count = rng.usize(0..4);
    rng.choose_multiple(PARAMETERS, count).join("&")
}

#[tokio::test(flavor = "multi_thread")]
async fn no_reply_redirects_to_a_strangers_site() {
    let (site, portal, mut signed_in) =
        Site::signed_in(&[("PORTAL_URL", "http://localhost")]).await;
    let ours = Url::parse("http://localhost").unwrap();
    let tpu = Url::parse(&site.provider.url().to_string()).unwrap();

    let functions = server_fn_paths().map(|(path, _)| path);
    let paths: Vec<&str> = functions.chain(ROUTES).collect();
    let methods = [Method::GET, Method::HEAD, Method::POST, Method::PUT];
    let mut rng = fastrand::Rng::with_seed(100);
    let mut redirects = 0;

    for (path, method) in paths
        .iter()
        .flat_map(|path| methods.iter().map(move |method| (path, method)))
    {
        if portal.me(&signed_in).await != 200 {
            signed_in = portal.sign_in("ivanov").await;
        }
        for referer in FOREIGN {
            let url = portal.url(&format!("{path}?{}", random_parameters(&mut rng)));
            let body = random_parameters(&mut rng);
            let browser = if rng.bool() {
                signed_in.snapshot()
            } else {
                signed_in.stranger()
            };

            let reply = browser.send(method.clone(), &url, |request| {
                request
                    .header("accept", "text/html")
                    .header("content-type", "application/x-www-form-urlencoded")
                    .header("referer", HeaderValue::from_bytes(referer).unwrap())
                    .body(body)
            });
            let reply = reply.await;
            let Some(location) = reply.headers.get("location") else {
                continue;
            };

            redirects += 1;
            let target = ours.join(&String::from_utf8_lossy(location.as_bytes()));
            let is_known = |url: Url| [ours.origin(), tpu.origin()].contains(&url.origin());
            assert!(
                target.is_ok_and(is_known),
                "{method} {url} leads to {location:?}"
            );
        }
    }
    assert!(redirects > 100, "only {redirects} replies were redirects");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_callback_that_repeats_a_parameter_gets_our_own_answer() {
    let (_site, portal, _) = Site::signed_in(&[]).await;
    let browser = Browser::default();
    let from_a_stranger = |request: reqwest::RequestBuilder| {
        let request = request.header("accept", "text/html");
        request.header("referer", "http://evil.example/")
    };

    let forged = portal.url("/auth/callback?x=1&x=2");
    let page = browser.send(Method::GET, &forged, from_a_stranger).await;
    assert_eq!((page.status, page.header("location")), (400, ""));
    assert!(page.text.contains("Ссылка для входа устарела"));

    let genuine = browser.callback_url(&portal.base, "kim").await + "&x=1&x=2";
    let landing = browser.send(Method::GET, &genuine, from_a_stranger).await;
    assert_eq!(landing.location(), "/profile");
}
