//! What an operator sees when the program starts, waits, fails and stops.

use std::{
    fs,
    io::pipe,
    process::{Command, Stdio},
    time::Duration,
};

use serde_json::Value;
use testkit::{Cluster, Engine, Process, eventually, on_both_databases};
use tpu_auth::Keys;
use tpu_emulator::{Endpoint, Fault};

use crate::site::{Portal, Site, assert_shows};

on_both_databases!(a_start_that_waits_for_a_lock_says_so_blocks_nobody_and_can_be_stopped);

async fn wait_for_line(process: &Process, phrase: &str) {
    eventually(phrase, async || process.output().contains(phrase)).await;
}

/// `faketime` and some monitoring agents are such libraries.
#[tokio::test(flavor = "multi_thread")]
async fn a_preloaded_library_that_frees_a_null_pointer_does_no_harm() {
    let site = Site::new(Engine::Sqlite).await;
    let source = "#include <stdlib.h>
        __attribute__((constructor)) static void start(void) { void *volatile none = 0; free(none); }";
    let folder = site.database.folder.path();
    fs::write(folder.join("early.c"), source).unwrap();
    let compile = Command::new("cc")
        .args(["-shared", "-fPIC", "early.c", "-o", "early.so"])
        .current_dir(folder)
        .status();
    assert!(compile.unwrap().success());

    let (has_run, output) = site.run("--version", &[("LD_PRELOAD", "./early.so")]).await;

    assert!(has_run && output.starts_with("tpu-portal "), "{output}");
}

async fn a_start_that_waits_for_a_lock_says_so_blocks_nobody_and_can_be_stopped(engine: Engine) {
    let site = Site::new(engine).await;
    let running = site.serve(&[]).await;
    let browser = running.sign_in("kim").await;
    // The next start has a migration to run, which needs a lock on the table of sessions.
    let undo_a_migration = "
        ALTER TABLE sign_ins RENAME COLUMN is_remembered TO was_remembered;
        ALTER TABLE sign_ins RENAME COLUMN app_data TO old_app_data;
        DELETE FROM _tpu_auth_migrations WHERE version > 1";
    site.database.execute(undo_a_migration).await;
    let as_pg_dump_does = match engine {
        Engine::Sqlite => "BEGIN IMMEDIATE",
        Engine::Postgres => "BEGIN; LOCK TABLE sign_ins IN ACCESS SHARE MODE",
    };
    let lock = site.database.hold(as_pg_dump_does).await;

    let mut stopped = Process::spawn(&mut site.command("serve", &[]));
    let patient = Process::spawn(&mut site.command("serve", &[]));
    for process in [&stopped, &patient] {
        wait_for_line(process, "waiting for a lock").await;
    }
    assert_shows(&stopped.output(), &["starting", env!("CARGO_PKG_VERSION")]);
    assert_eq!(site.database.count("sign_ins").await, 1);
    stopped.signal("TERM");
    assert!(stopped.wait().await.success());

    drop(lock);
    wait_for_line(&patient, "listening").await;
    assert_eq!(running.me(&browser).await, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_start_says_that_it_moves_sessions_to_a_new_key() {
    let (old, new) = (Keys::generate(), Keys::generate());
    let (site, _, _) = Site::signed_in(&[("PORTAL_KEYS", old.expose())]).await;

    let keys = format!("{},{}", new.expose(), old.expose());
    let portal = site.serve(&[("PORTAL_KEYS", &keys)]).await;

    assert_shows(&portal.output(), &["moving sign-ins to the newest key"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_is_told_its_missing_grant_and_needs_no_create_afterwards() {
    let site = Site::new(Engine::Postgres).await;
    let cluster = Cluster::primary();
    let as_owner = |sql: &str| cluster.run(&format!("psql {} -c '{sql}'", cluster.url()));
    as_owner("CREATE USER guest; GRANT ALL ON DATABASE postgres TO guest");
    let guest_url = cluster.url().replace("test@", "guest@");
    let as_guest = [("PORTAL_DATABASE_URL", &*guest_url)];

    let (has_started, output) = site.run("serve", &as_guest).await;
    assert!(!has_started);
    assert_shows(&output, &["GRANT CREATE ON SCHEMA public"]);
    assert_eq!(output.matches("permission denied").count(), 1, "{output}");
    assert!(!output.contains("at line"), "{output}");

    site.serve(&[("PORTAL_DATABASE_URL", &cluster.url())]).await;
    as_owner("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO guest");
    assert_shows(&site.run("doctor", &as_guest).await.1, &["ok database"]);
    site.serve(&as_guest).await.sign_in("kim").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_stop_signal_finishes_a_refresh() {
    for signal in ["INT", "TERM", "HUP"] {
        let site = Site::new(Engine::Sqlite).await;
        // The tests themselves may run under `nohup`.
        let usual = site.command("serve", &[]);
        let mut command = Command::new("/usr/bin/env");
        command
            .arg("--default-signal")
            .arg(usual.get_program())
            .arg("serve");
        site.copy_environment(&usual, &mut command);
        let mut portal = Portal::start(command).await;
        let browser = portal.sign_in("kim").await;
        let slow = Fault::delay(Duration::from_secs(1)).at(Endpoint::Refresh);
        site.provider.inject(slow.after_work().times(1));

        let stop_midway = async {
            eventually("it starts", async || site.provider.calls(None).refresh == 1).await;
            portal.signal(signal);
        };
        let (status, ()) = tokio::join!(portal.renew(&browser), stop_midway);

        assert_eq!(status, 200, "{signal}");
        assert!(portal.process.wait().await.success(), "{signal}");
        assert_eq!(site.serve(&[]).await.renew(&browser).await, 200, "{signal}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn under_nohup_a_hangup_stops_nothing() {
    let site = Site::new(Engine::Sqlite).await;
    let portal = Portal::start(site.command_after("trap '' HUP", "serve", &[])).await;

    portal.signal("HUP");

    for login in ["kim", "ivanov"] {
        assert_eq!(portal.me(&portal.sign_in(login).await).await, 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_json_log_has_only_json_lines() {
    let site = Site::new(Engine::Sqlite).await;
    let json = ("PORTAL_LOG_FORMAT", "json");
    let levels = |output: &str| -> Vec<Value> {
        let parse = |line| serde_json::from_str::<Value>(line).expect(output);
        output
            .lines()
            .map(|line| parse(line)["level"].take())
            .collect()
    };

    let doubtful = site.serve(&[json, ("GPU_TIMEOUT", "5s")]).await;
    assert_eq!(levels(&doubtful.output())[0], "WARN");

    for wrong in [
        ("TPU_TIMEOUT", "soon"),
        ("PORTAL_DATABASE_URL", "sqlite:/dev/null/portal.db"),
    ] {
        let (has_started, output) = site.run("serve", &[json, wrong]).await;
        assert!(!has_started);
        assert_eq!(levels(&output).last().unwrap(), "ERROR");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let (site, portal, _) = Site::signed_in(&[]).await;
    let listen = portal.base.replace("http://", "");

    for arguments in [
        "doctor",
        "keygen",
        "health",
        "sessions list",
        "sessions revoke --all",
    ] {
        let (_, closed) = pipe().unwrap();
        let mut command = site.command(arguments, &[("PORTAL_LISTEN", &listen)]);
        let output = command
            .stdout(closed)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{arguments}: {output:?}"
        );
    }

    let full = fs::File::create("/dev/full").unwrap();
    let output = site.command("keygen", &[]).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
}
