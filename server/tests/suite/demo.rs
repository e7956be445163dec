//! The first run: no arguments, a team's own demo, and the emulator alone.

use std::{fs, process::Command};

use testkit::{Browser, Engine, Process, eventually, free_port};

use crate::site::{Site, assert_shows};

const TEAM_ACCOUNTS: &str =
    "\u{FEFF}[[accounts]]\r\nuser_id = 7\r\nlogin = 'olga'\r\nfirst_name = 'Ольга'\r\n";

async fn site_with_config_file(file: &str) -> Site {
    let site = Site::new(Engine::Sqlite).await;
    fs::write(site.database.folder.path().join("team.toml"), file).unwrap();
    site
}

async fn assert_welcome_shows(process: &Process, phrases: &[&str]) {
    eventually("it lists its accounts", async || {
        process.output().contains("PASSWORD")
    })
    .await;
    eventually("it has said all", async || {
        process.output().ends_with("\n\n")
    })
    .await;
    assert_shows(&process.output(), phrases);
}

#[test]
fn with_no_arguments_it_says_what_to_type() {
    let output = Command::new(env!("CARGO_BIN_EXE_tpu-portal"))
        .env_clear()
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert_shows(
        &String::from_utf8(output.stderr).unwrap(),
        &["./tpu-portal demo", "doctor"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_demo_takes_a_teams_accounts_whatever_clients_the_file_has() {
    let foreign = "[[clients]]\nid = 'theirs'\nsecret = 'x'\ntrusted_domains = ['app.example']";
    for clients in ["", foreign] {
        let site = site_with_config_file(&format!("{TEAM_ACCOUNTS}{clients}")).await;
        let demo = site.listen("demo --config team.toml", &[]).await;
        assert_welcome_shows(
            &demo,
            &[
                &format!("Open http://localhost:{}/", demo.port),
                "olga demo Ольга",
            ],
        )
        .await;
        let me = demo
            .sign_in("olga")
            .await
            .get(&demo.url("/auth/me?with=studies"))
            .await
            .json();
        assert_eq!(me["user_id"], 7);
        assert!(me["studies"].is_array());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_url_flag_wins_over_the_setting_and_stays_on_loopback() {
    let site = Site::new(Engine::Sqlite).await;
    let live = [("PORTAL_URL", "https://app.example")];
    let demo = site.listen("demo --url http://localhost:5173", &live).await;
    assert_welcome_shows(
        &demo,
        &[
            "Open http://localhost:5173/",
            &format!("on to {}", demo.base),
            "ivanov demo",
        ],
    )
    .await;
    let start = Browser::default().get(&demo.url("/auth/login")).await;
    assert!(
        start
            .location()
            .contains("localhost%3A5173%2Fauth%2Fcallback")
    );

    for (url, complaint) in [
        ("https://app.example", "--url: the demo lets anyone in"),
        ("http://localhost:5173/app", "no path"),
        ("5173", "expected a URL"),
    ] {
        assert_shows(
            &site.run(&format!("demo --url {url}"), &[]).await.1,
            &[complaint],
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_cannot_work_is_named_with_its_fault() {
    for (file, complaint) in [
        ("[[account]]", "team.toml: line 1: unknown field `account`"),
        (
            &*format!("{TEAM_ACCOUNTS}{}", &TEAM_ACCOUNTS[3..]),
            "team.toml: the login olga is used twice",
        ),
    ] {
        let site = site_with_config_file(file).await;
        for command in ["demo --config team.toml", "emulator --config team.toml"] {
            assert_shows(&site.run(command, &[]).await.1, &[complaint]);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_emulator_alone_serves_another_program_and_stops_on_a_signal() {
    let site = site_with_config_file(TEAM_ACCOUNTS).await;
    let port = free_port();
    let arguments = format!("emulator --listen 127.0.0.1:{port} --config team.toml");
    let mut emulator = Process::listening(&mut site.command(&arguments, &[]), port).await;
    let url = format!("http://127.0.0.1:{port}");
    assert_welcome_shows(&emulator, &[&url, "olga demo"]).await;
    let portal = site.serve(&[("TPU_OAUTH_URL", &url)]).await;
    assert_eq!(portal.me(&portal.sign_in("olga").await).await, 200);
    emulator.signal("INT");
    assert!(emulator.wait().await.success());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_waiting_doctor_handles_ctrl_c_itself() {
    let site = Site::new(Engine::Sqlite).await;
    let port = free_port();
    let listen = [("PORTAL_LISTEN", &*format!("127.0.0.1:{port}"))];
    let mut doctor = Process::listening(&mut site.command("doctor --sign-in", &listen), port).await;
    doctor.signal("INT");
    assert_eq!(doctor.wait().await.code(), Some(1));
    assert_shows(&doctor.output(), &["interrupted"]);
}
