//! PostgreSQL servers and poolers of a test's own, which it may stop, swap and reconfigure.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    process::Command,
};

use tempfile::TempDir;

use crate::{Process, free_port};

const NOBODY: u32 = 65_534;

/// A server on loopback that trusts the user `test`. It stops when dropped.
pub struct Cluster {
    pub port: u16,
    pub folder: TempDir,
    /// PostgreSQL and PgBouncer refuse to run as root.
    owner: u32,
}

impl Cluster {
    pub fn primary() -> Self {
        let cluster = Self::empty();
        cluster.run("initdb -D data -U test -A trust -E UTF8 --no-locale --no-sync");
        cluster.start();
        cluster
    }

    /// A new server that streams from this one.
    pub fn standby(&self) -> Self {
        let standby = Self::empty();
        standby.run(&format!(
            "pg_basebackup -D data -R -N -c fast -d {}",
            self.url()
        ));
        standby.start();
        standby
    }

    /// Makes `standby` the primary, and this server its standby.
    pub fn switch_over_to(&self, standby: &Self) {
        self.stop();
        standby.run("pg_ctl -D data -w promote");
        self.run("touch data/standby.signal");
        self.configure(&format!("primary_conninfo = '{}'", standby.url()));
        self.start();
    }

    /// Adds lines to the configuration, which count from the next start.
    pub fn configure(&self, lines: &str) {
        self.run(&format!("echo \"{lines}\" >> data/postgresql.auto.conf"));
    }

    pub fn start(&self) {
        let options = format!("-h 127.0.0.1 -p {} -k '' -F", self.port);
        self.run(&format!("pg_ctl -D data -l log -w -o \"{options}\" start"));
    }

    pub fn stop(&self) {
        self.run("pg_ctl -D data -m fast -w stop");
    }

    pub fn url(&self) -> String {
        Self::url_at(self.port)
    }

    /// The URL of a relay or a pooler in front of a cluster.
    pub fn url_at(port: u16) -> String {
        format!("postgres://test@127.0.0.1:{port}/postgres")
    }

    /// PgBouncer on its defaults but for the pool mode, and the URL that leads through it.
    pub async fn pgbouncer(&self, mode: &str) -> (Process, String) {
        let port = free_port();
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user=test\n[pgbouncer]\nauth_type = any\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\npool_mode = {mode}\n",
            self.port
        );
        fs::write(self.folder.path().join("pgbouncer.ini"), settings).unwrap();
        let mut command = self.shell("PATH=$PATH:/usr/sbin exec pgbouncer pgbouncer.ini");
        (
            Process::listening(&mut command, port).await,
            Self::url_at(port),
        )
    }

    /// Runs a shell script in the cluster's folder, as its owner.
    pub fn run(&self, script: &str) {
        let output = self.shell(script).output().unwrap();
        assert!(output.status.success(), "{script}: {output:?}");
    }

    fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command
            .args(["-ec", script])
            .current_dir(&self.folder)
            .uid(self.owner);
        command
    }

    fn empty() -> Self {
        let folder = TempDir::new().unwrap();
        let owner = match folder.path().metadata().unwrap().uid() {
            0 => NOBODY,
            user => user,
        };
        chown(&folder, Some(owner), None).unwrap();
        Self {
            port: free_port(),
            folder,
            owner,
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // It fails if the test has left the server stopped.
        let _ = self.shell("pg_ctl -D data -m immediate stop").output();
    }
}
