//! Settings from `.env` and the environment, right and wrong.

use std::fs;

use testkit::Engine;
use tpu_emulator::{Application, Emulator};

use crate::site::{Site, assert_shows};

const SECRET: &str = "p$HOME#x=${y}\\==";
// An empty variable counts as not set, so these make the portal take its credentials from `.env`.
const NO_CLIENT_ID: (&str, &str) = ("TPU_CLIENT_ID", "");
const NO_CLIENT_SECRET: (&str, &str) = ("TPU_CLIENT_SECRET", "");

#[tokio::test(flavor = "multi_thread")]
async fn a_secret_reaches_the_provider_unchanged_however_it_was_saved() {
    let mut site = Site::new(Engine::Sqlite).await;
    let mut config = tpu_emulator::Config::default();
    config.clients = vec![Application::new("app", SECRET)];
    site.provider = Emulator::start(config).await.unwrap();
    let folder = site.database.folder.path();
    fs::write(folder.join("secret.txt"), format!("\u{FEFF}{SECRET}\r\n")).unwrap();

    let common = "PORTAL_URL = http://localhost:3000/ # ours\r\nexport TPU_CLIENT_ID=\"app\"\r\n";
    let notepad = format!("\u{FEFF}{common}TPU_CLIENT_SECRET='{SECRET}'\r\n");
    let example = include_str!("../../../.env.example")
        .replace("\n#T", "\nT")
        .replace("\n#P", "\nP")
        .replace("\n#R", "\nR");
    for bytes in [
        notepad.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [
            b"# \xEA\xEB\xFE\xF7\n",
            format!("{common} TPU_CLIENT_SECRET={SECRET} ").as_bytes(),
        ]
        .concat(),
        format!("{example}{common}")
            .replace("3000/ #", "3000 #")
            .replace("SECRET=''", "SECRET_FILE=secret.txt")
            .into(),
    ] {
        fs::write(folder.join(".env"), bytes).unwrap();
        let url_with_slash = format!("{}/", site.provider.url());
        let (_, output) = site
            .run(
                "doctor",
                &[
                    NO_CLIENT_ID,
                    NO_CLIENT_SECRET,
                    ("TPU_OAUTH_URL", &url_with_slash),
                ],
            )
            .await;
        assert_shows(
            &output,
            &["ok credentials", "URI http://localhost:3000/auth/callback"],
        );
        assert!(!output.contains("warning"), "{output}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn all_problems_are_reported_at_once_with_no_value_in_them() {
    let site = Site::new(Engine::Sqlite).await;
    let lines = [
        "TPU_CLEINT_ID=app",
        "TPU_CLIENT_SECRET=hunter2 #hunter2",
        "PORTAL_URL=http://portal.example",
        "PORTAL_IDLE_TIMEOUT=12",
        "hunter2",
        "PORTAL_ALLOW=,",
        "TPU_PKCE=true",
        "TPU_PKCE=false",
        "PORTAL_KEYS=hunter2",
        "HTTPS_PROXY=http://localhost:1",
        "TPU_API_KEY_FILE=absent.txt",
        "ANOTHER_APPS_SETTING='unclosed",
        "PORTAL_ALLOWED_USERS=kim",
    ];
    fs::write(site.database.folder.path().join(".env"), lines.join("\n")).unwrap();
    let (started, output) = site
        .run(
            "serve",
            &[NO_CLIENT_ID, NO_CLIENT_SECRET, ("PORTAL_PORT", "tcp://x")],
        )
        .await;
    assert_shows(
        &output,
        &[
            "TPU_CLEINT_ID (.env line 1): no such setting; did you mean TPU_CLIENT_ID?",
            "line 2): is ` #` a comment",
            "line 3): the URL must be https",
            "line 4): expected a time with its unit",
            "line 5: expected NAME=value",
            "line 6): expected a list",
            "line 8): line 7 sets it to something else",
            "line 9): key 1 is not 32 bytes",
            "line 10): set this in the environment",
            "line 11): the file cannot be read",
            "line 13): no such setting; did you mean PORTAL_ALLOW?",
            "warning: PORTAL_PORT",
        ],
    );
    assert!(!started && !output.contains("hunter2") && !output.contains("line 12"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mistake_in_a_setting_that_restricts_access_is_refused() {
    let site = Site::new(Engine::Sqlite).await;
    for (name, value) in [
        ("PORTAL_ALLOWED_USERS", "kim"),
        ("PORTAL_WHITELIST", "kim"),
        ("PORTAL_ALLOW_FILE", "users.txt"),
        ("PROTAL_ALLOW", "kim"),
        ("TPU_PORTAL_ALLOW", "kim"),
        ("portal_allow", "kim"),
        ("PORTAL_SESSION_MAX_AGE", "1h"),
        ("PORTAL_IDLE", "5m"),
        ("PORTAL_ALLOW", ""),
        ("PORTAL_ALLOW", " "),
        ("PORTAL_ALLOW", "kim;ivanov"),
        ("PORTAL_API_PATHS", ""),
    ] {
        let (passed, output) = site.run("doctor", &[(name, value)]).await;
        assert!(!passed, "{name}={value}");
        assert_shows(&output, &[&format!("FAIL settings {name}")]);
    }
    // What Kubernetes, Google's accelerators and a Compose file's own variables put there.
    for name in [
        "PORTAL_ADMIN_SERVICE_HOST",
        "PORTAL_USERS_PORT",
        "TPU_NAME",
        "PORTAL_IMAGE",
    ] {
        assert!(site.run("doctor", &[(name, "x")]).await.0, "{name}");
    }
    fs::write(
        site.database.folder.path().join(".env"),
        "PORTAL_ALLOW= # to do",
    )
    .unwrap();
    assert_shows(
        &site.run("doctor", &[]).await.1,
        &["FAIL settings PORTAL_ALLOW (.env line 1)"],
    );
}

/// `0.0.0.0` stands for TPU's address: it is not loopback, but leads to no other machine.
#[tokio::test(flavor = "multi_thread")]
async fn an_api_key_for_the_emulator_needs_its_api_url() {
    let site = Site::new(Engine::Sqlite).await;
    let elsewhere = ("TPU_API_URL", "https://0.0.0.0:1/v2");

    let (has_started, output) = site
        .run("serve", &[elsewhere, ("TPU_API_KEY", "key")])
        .await;

    assert!(!has_started);
    assert_shows(
        &output,
        &["TPU_API_URL: TPU_OAUTH_URL names an emulator", "/v2"],
    );
    site.serve(&[elsewhere]).await.sign_in("kim").await;
}
