//! The portal runs as a user who may not write to the database.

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

use crate::site::{Site, assert_shows, binary};

const NOBODY: u32 = 65_534;

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// Asserts that `doctor` and `serve` both fail with these phrases. Root may write anywhere, so under
/// root they run as `nobody`, from a copy of the binary that this user can reach.
async fn assert_doctor_and_serve_fail(site: &Site, phrases: &[&str]) {
    let folder = site.database.folder.path();
    for arguments in ["doctor", "serve"] {
        let usual = site.command(arguments, &[]);
        let mut command = Command::new(folder.join("tpu-portal"));
        command.arg(arguments);
        site.copy_environment(&usual, &mut command);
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
    // `cp` makes the copy. If this process had the file open for writing while another test forked
    // a child, Linux would refuse to run it ("text file busy").
    let copy = Command::new("cp").arg(binary()).arg(folder).status();
    assert!(copy.unwrap().success());
    set_mode(folder, 0o555);
    assert_doctor_and_serve_fail(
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
        assert_doctor_and_serve_fail(&site, &[&format!("{}:", database.display()), "ermission"])
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_postgres_user_who_may_not_create_tables_fails_doctor_which_leaves_nothing() {
    let site = Site::new(Engine::Postgres).await;
    let cluster = Cluster::primary();
    cluster.run(&format!("psql {} -c 'CREATE USER guest'", cluster.url()));
    let url = cluster.url().replace("test@", "guest@");
    let (passed, output) = site.run("doctor", &[("PORTAL_DATABASE_URL", &url)]).await;
    assert_shows(&output, &["FAIL database", "permission denied"]);
    assert!(!passed);

    let (passed_as_owner, _) = site.run("doctor", &[]).await;
    assert!(passed_as_owner);
    assert_eq!(
        site.database
            .count("pg_tables WHERE schemaname = 'public'")
            .await,
        0
    );
}
