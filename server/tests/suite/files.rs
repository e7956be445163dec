//! A user who may not write where the sign-ins go.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::Path,
    process::Command,
};

use testkit::{Cluster, Engine, Process};

use crate::site::{Site, assert_shows};

const NOBODY: u32 = 65_534;

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// Root may write anywhere, so it runs a copy of the binary as someone else.
async fn expect_both_to_stop(site: &Site, phrases: &[&str]) {
    let folder = site.database.folder.path();
    for arguments in ["doctor", "serve"] {
        let usual = site.command(arguments, &[]);
        let mut command = Command::new(folder.join("tpu-portal"));
        command.arg(arguments).current_dir(folder).env_clear();
        command.envs(
            usual
                .get_envs()
                .filter_map(|(name, value)| Some((name, value?))),
        );
        if folder.metadata().unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        let mut process = Process::spawn(&mut command);
        assert!(!process.wait().await.success(), "{}", process.output());
        assert_shows(&process.output(), phrases);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_folder_or_file_that_may_not_be_written_is_named() {
    let site = Site::new(Engine::Sqlite).await;
    let folder = site.database.folder.path();
    // By another process: a child forked while we held the copy open would keep it from running.
    let copy = Command::new("cp")
        .arg(env!("CARGO_BIN_EXE_tpu-portal"))
        .arg(folder)
        .status();
    assert!(copy.unwrap().success());
    set_mode(folder, 0o555);
    expect_both_to_stop(
        &site,
        &[&format!("folder {}:", folder.display()), "ermission"],
    )
    .await;

    set_mode(folder, 0o777);
    let mut portal = site.serve(&[]).await;
    portal.signal("TERM");
    portal.process.wait().await;
    let database = folder.join("portal.db");
    set_mode(&folder.join("portal.key"), 0o444);
    for mode in [0o444, 0o000] {
        set_mode(&database, mode);
        expect_both_to_stop(&site, &[&format!("{}:", database.display()), "ermission"]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_postgres_user_who_may_not_create_tables_fails_doctor_which_leaves_nothing() {
    let (site, cluster) = (Site::new(Engine::Postgres).await, Cluster::primary());
    cluster.run(&format!("psql {} -c 'CREATE USER guest'", cluster.url()));
    let url = cluster.url().replace("test@", "guest@");
    let (passed, output) = site.run("doctor", &[("PORTAL_DATABASE_URL", &url)]).await;
    assert_shows(&output, &["FAIL database", "permission denied"]);
    assert!(!passed && site.run("doctor", &[]).await.0);
    assert_eq!(
        site.database
            .count("pg_tables WHERE schemaname = 'public'")
            .await,
        0
    );
}
