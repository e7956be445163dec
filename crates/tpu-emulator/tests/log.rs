//! What the program prints about requests.
#![expect(clippy::unwrap_used, reason = "a helper fails its test by panicking")]

use std::{
    process::{Command, Stdio},
    time::Duration,
};

use reqwest::{Method, RequestBuilder};
use serde_json::Value;
use testkit::{Browser, Process, Reply, eventually, free_port};

const CALLBACK: &str = "http://localhost/callback";
const GOOD_STATE: &str = "0123456789abcdef";
const CLIENT: [(&str, &str); 2] = [("client_id", "demo"), ("client_secret", "demo-secret")];

struct Program {
    process: Process,
    url: String,
}

fn command(port: u16) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tpu-emulator"));
    command.args(["--listen", &format!("127.0.0.1:{port}")]);
    command
}

impl Program {
    async fn start() -> Self {
        let port = free_port();
        Self {
            process: Process::listening(&mut command(port), port).await,
            url: format!("http://127.0.0.1:{port}"),
        }
    }

    /// Goes through the form with these extra parameters, and returns the code.
    async fn get_code(&self, query: &str) -> String {
        let base = format!("{}/authorize?response_type=code&client_id=demo", self.url);
        let url = format!("{base}&redirect_uri={CALLBACK}&{query}");
        let callback = Browser::default().authorize(&url, "kim").await;
        let (_, from_code) = callback.split_once("code=").unwrap();
        from_code.split_once('&').unwrap().0.into()
    }

    async fn post_for_tokens(&self, fill: impl FnOnce(RequestBuilder) -> RequestBuilder) -> Reply {
        let url = format!("{}/access_token", self.url);
        Browser::default().send(Method::POST, &url, fill).await
    }

    /// Makes an exchange that deserves no warning, except for `changes`.
    async fn exchange(&self, code: &str, changes: &[(&str, &str)]) -> Value {
        let grant = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("state", GOOD_STATE),
            ("redirect_uri", CALLBACK),
        ];
        let form = [&CLIENT[..], &grant, changes].concat();
        let reply = self.post_for_tokens(|request| request.form(&form)).await;
        reply.json()
    }

    async fn refresh(&self, tokens: &Value) {
        let token = tokens["refresh_token"].as_str().unwrap();
        let grant = [("grant_type", "refresh_token"), ("refresh_token", token)];
        let form = [CLIENT, grant].concat();
        self.post_for_tokens(|request| request.form(&form)).await;
    }

    /// Returns the output about all requests so far. Lines are printed in order, so it is complete
    /// once the line of one more request is there.
    async fn output(&self) -> String {
        Browser::default().get(&format!("{}/end", self.url)).await;
        let is_complete = async || self.process.output().contains("GET /end 404");
        eventually("the last line is printed", is_complete).await;
        self.process.output()
    }
}

#[tokio::test]
async fn a_right_app_gets_a_line_for_each_request_and_no_warning() {
    let emulator = Program::start().await;
    let code = emulator.get_code(&format!("state={GOOD_STATE}")).await;
    let tokens = emulator.exchange(&code, &[]).await;
    emulator.refresh(&tokens).await;

    let output = emulator.output().await;
    let lines = "POST /authorize 302 (authorize, kim)\n\
                 POST /access_token 200 (exchange, kim)\n\
                 POST /access_token 200 (refresh, kim)\n";
    assert!(output.contains(lines), "{output}");
    assert!(!output.contains("warning"), "{output}");
}

#[tokio::test]
async fn a_refusal_is_explained_with_no_secret() {
    let emulator = Program::start().await;
    let code = emulator.get_code(&format!("state={GOOD_STATE}")).await;
    for change in [
        ("client_id", "stranger"),
        ("client_secret", "hunter2"),
        ("redirect_uri", "http://localhost/other"),
        ("redirect_uri", "https://other.example/"),
        ("code", ""),
    ] {
        emulator.exchange(&code, &[change]).await;
    }
    let tokens = emulator.exchange(&code, &[]).await;
    emulator.exchange(&code, &[]).await;

    let token = tokens["access_token"].as_str().unwrap();
    let browser = Browser::default();
    for path in [
        format!("/user?access_token={token}"),
        format!("/user/{token}"),
        "/access_token&client_secret=hunter2".into(),
    ] {
        browser.get(&format!("{}{path}", emulator.url)).await;
    }
    let swapped_fields = [("login", "hunter2"), ("password", "kim")];
    let form_url = format!("{}/authorize", emulator.url);
    browser.post_form(&form_url, &swapped_fields).await;

    let output = emulator.output().await;
    for line in [
        "401 (exchange, kim): no client has this `client_id`",
        "401 (exchange, kim): `client_secret` is missing or wrong",
        "400 (exchange, kim): `redirect_uri` differs from the one sent to /authorize",
        "401 (exchange, kim): `redirect_uri` is not a full URL on one of",
        "400 (exchange): `code` is missing",
        "400 (exchange, kim): the code was used up",
        "GET /user 401 (user, kim): the access token is missing",
        "GET /user/... 404: the emulator has no such path",
    ] {
        assert!(output.contains(line), "{line}\n{output}");
    }
    for secret in ["hunter2", "demo-secret", &code[..20], &token[..20]] {
        assert!(!output.contains(secret), "{output}");
    }
}

#[tokio::test]
async fn a_careless_app_gets_each_warning_once() {
    let emulator = Program::start().await;
    for _ in 0..3 {
        let code = emulator.get_code("state=abc&scope=openid").await;
        let tokens = emulator.exchange(&code, &[("state", "")]).await;
        emulator.refresh(&tokens).await;
        emulator.refresh(&tokens).await;

        let from_a_page = |request: RequestBuilder| {
            request
                .header("origin", "http://localhost")
                .basic_auth("demo", Some("demo-secret"))
                .form(&[("grant_type", "refresh_token")])
        };
        emulator.post_for_tokens(from_a_page).await;
    }

    let output = emulator.output().await;
    for start in [
        "a code exchange came with no `state`",
        "`state` is so short",
        "two sign-ins were completed with the same `state`",
        "the client's id and secret came in HTTP Basic",
        "the sign-in asks for a `scope`",
        "a refresh token was sent again",
        "a browser called /access_token",
    ] {
        let count = output.matches(&format!("warning: {start}")).count();
        assert_eq!(count, 1, "{start}\n{output}");
    }
}

/// A test runner may start the emulator with a pipe that it never reads. These lines are more than
/// a pipe holds.
#[tokio::test]
async fn it_keeps_answering_when_nobody_reads_its_output() {
    let port = free_port();
    let mut command = command(port);
    command.stdout(Stdio::null()).stderr(Stdio::piped());
    let mut emulator = command.spawn().unwrap();

    let http = reqwest::Client::new();
    let long_url = format!("http://127.0.0.1:{port}{}", "/word".repeat(1000));
    let is_answered = async || {
        let request = http.get(&long_url).timeout(Duration::from_secs(30));
        request.send().await.is_ok()
    };
    eventually("the emulator listens", is_answered).await;
    let mut answered = 0;
    while answered < 100 && is_answered().await {
        answered += 1;
    }

    emulator.kill().unwrap();
    emulator.wait().unwrap();
    assert_eq!(answered, 100);
}
