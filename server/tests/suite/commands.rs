//! The commands `sessions`, `keygen`, `health`, `demo` and `dev`, and ending a device.

use testkit::{Browser, Engine, eventually, on_both_databases};

use crate::site::{Site, assert_shows};

on_both_databases!(
    an_administrator_lists_and_revokes,
    a_student_ends_only_their_own_sign_ins
);

async fn an_administrator_lists_and_revokes(engine: Engine) {
    let site = Site::new(engine).await;
    let (_, output) = site.run("sessions list", &[]).await;
    assert_shows(&output, &["no portal has run"]);

    let portal = site.serve(&[]).await;
    let kim = portal.sign_in("kim").await;
    let ivanov = portal.sign_in("ivanov").await;
    portal.sign_in("petrova").await;

    let (_, everyone) = site.run("sessions list", &[]).await;
    assert_shows(&everyone, &["1001\tivanov\t", "1002\tkim\t", "127.0.0.1"]);
    let (_, one_user) = site.run("sessions list --user 1002", &[]).await;
    assert_eq!(one_user.lines().count(), 2);

    for mistake in [
        "sessions revoke",
        "sessions revoke --all --user kim",
        "sessions revoke --user nobody",
    ] {
        let (succeeded, _) = site.run(mistake, &[]).await;
        assert!(!succeeded, "{mistake}");
    }

    let (_, output) = site.run("sessions revoke --user Kim", &[]).await;
    assert_shows(&output, &["ended: 1"]);
    eventually("kim is out", async || portal.me(&kim).await == 401).await;
    assert_eq!(portal.me(&ivanov).await, 200);

    let (_, other_key) = site.run("keygen", &[]).await;
    assert_eq!(other_key.len(), 45);
    assert_eq!(other_key.lines().count(), 1);

    let without_the_key = [("PORTAL_KEYS", other_key.trim()), ("TPU_CLIENT_SECRET", "")];
    let (_, output) = site.run("sessions revoke --all", &without_the_key).await;
    assert_shows(&output, &["ended: 2"]);
}

async fn a_student_ends_only_their_own_sign_ins(engine: Engine) {
    let site = Site::new(engine).await;
    let portal = site.serve(&[]).await;
    let kim = portal.sign_in("kim").await;
    let ivanov = portal.sign_in("ivanov").await;

    let kims_devices = kim.post(&portal.url("/api/list_devices")).await.json();
    assert_eq!(kims_devices.as_array().unwrap().len(), 1);

    let end_device = portal.url("/api/end_device");
    for id in [kims_devices[0]["id"].as_str().unwrap(), "\0"] {
        let reply = ivanov.post_form(&end_device, &[("id", id)]).await;
        assert_eq!(reply.status, 404);
    }
    let ended = ivanov.post(&portal.url("/api/end_other_devices")).await;
    assert_eq!(ended.json(), 0);

    assert_eq!(portal.me(&kim).await, 200);
    assert_eq!(portal.me(&ivanov).await, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_demo_keeps_to_loopback_and_to_its_own_data() {
    let site = Site::new(Engine::Sqlite).await;
    let demo = site.listen("demo", &[]).await;

    let kim = demo.sign_in("kim").await;
    let page = kim.get(&demo.url("/profile?studies")).await;
    assert_shows(&page.text, &["class=\"demo\"", "Ким Мина", "5А31"]);
    assert_eq!(site.provider.calls(None), Default::default());
    assert!(!site.database.folder.path().join("portal.db").exists());

    let by_ip_address = Browser::default()
        .get_with(&demo.url("/?a"), "sec-fetch-dest", "document")
        .await;
    assert_eq!(
        by_ip_address.location(),
        format!("http://localhost:{}/?a", demo.port)
    );

    let (_, output) = site.run("demo", &[("PORTAL_LISTEN", "0.0.0.0:1")]).await;
    assert_shows(&output, &["loopback only"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_developer_run_falls_back_to_the_demo() {
    let site = Site::new(Engine::Sqlite).await;
    let no_credentials = [("TPU_CLIENT_ID", ""), ("TPU_CLIENT_SECRET", "")];
    let (_, output) = site.run("serve", &no_credentials).await;
    assert_shows(&output, &["TPU_CLIENT_ID: required"]);

    for (settings, is_demo) in [(&no_credentials[..], true), (&[], false)] {
        let portal = site.listen("dev", settings).await;
        let home = Browser::default().get(&portal.url("/")).await;
        assert_eq!(home.text.contains("class=\"demo\""), is_demo);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn health_succeeds_only_while_the_portal_is_ready() {
    let (site, portal, _) = Site::signed_in(&[]).await;
    let listen = format!("0.0.0.0:{}", portal.port);
    let settings = [("PORTAL_LISTEN", &*listen), ("TPU_CLIENT_ID", "")];

    let (succeeded, output) = site.run("health", &settings).await;
    assert!(succeeded, "{output}");

    site.database.set_down(true).await;
    let (succeeded, output) = site.run("health", &settings).await;
    assert!(!succeeded);
    assert_shows(&output, &["503"]);

    drop(portal);
    let (succeeded, output) = site.run("health", &settings).await;
    assert!(!succeeded);
    assert_shows(&output, &["no portal answers"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_demo_in_a_container_has_a_fixed_emulator_and_still_a_local_url() {
    let site = Site::new(Engine::Sqlite).await;
    let port = testkit::free_port();
    let demo = site
        .listen(&format!("demo --in-container --emulator-port {port}"), &[])
        .await;
    let start = Browser::default().get(&demo.url("/auth/login")).await;
    assert!(
        start
            .location()
            .starts_with(&format!("http://127.0.0.1:{port}/authorize"))
    );

    let public = [
        ("PORTAL_LISTEN", "0.0.0.0:1"),
        ("PORTAL_URL", "https://app.example"),
    ];
    let (_, output) = site.run("demo --in-container", &public).await;
    assert!(
        output.contains("PORTAL_URL: the demo") && !output.contains("PORTAL_LISTEN"),
        "{output}"
    );
}
