//! PostgreSQL servers that belong to one test, so that it can stop, reconfigure or replace them.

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

// The ids of two Unix users.
const ROOT: u32 = 0;
const NOBODY: u32 = 65_534;

/// A PostgreSQL server and its data, which PostgreSQL calls a cluster. It listens on loopback, and
/// lets the user `test` in with no password. It stops when it is dropped.
pub struct Cluster {
    pub port: u16,
    /// A temporary folder, with the server's files in `data`.
    pub folder: TempDir,
    /// The id of the Unix user who runs the server.
    owner: u32,
}

impl Cluster {
    /// Creates and starts a new server.
    pub fn primary() -> Self {
        let cluster = Self::empty();
        cluster.run("initdb -D data -U test -A trust -E UTF8 --no-locale --no-sync");
        cluster.start();
        cluster
    }

    /// Creates and starts a read-only copy of this server, which follows its changes.
    pub fn standby(&self) -> Self {
        let standby = Self::empty();
        let options = "--write-recovery-conf --no-sync --checkpoint=fast";
        standby.run(&format!(
            "pg_basebackup -D data {options} -d {}",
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

    /// Adds lines to the configuration, which take effect at the next start.
    pub fn configure(&self, lines: &str) {
        self.run(&format!("echo \"{lines}\" >> data/postgresql.auto.conf"));
    }

    /// Starts the server, and waits until it accepts connections.
    pub fn start(&self) {
        // `-k ''` turns off the Unix socket, and `-F` turns off fsync.
        let options = format!("-h 127.0.0.1 -p {} -k '' -F", self.port);
        self.run(&format!("pg_ctl -D data -l log -w -o \"{options}\" start"));
    }

    /// Stops the server, and disconnects its clients.
    pub fn stop(&self) {
        self.run("pg_ctl -D data -m fast -w stop");
    }

    /// Returns the URL for connecting directly to this server.
    pub fn url(&self) -> String {
        Self::url_at(self.port)
    }

    /// Returns the URL for connecting through a relay or a connection pooler on `port`.
    pub fn url_at(port: u16) -> String {
        format!("postgres://test@127.0.0.1:{port}/postgres")
    }

    /// Starts PgBouncer in front of this server, with this pool mode and otherwise its defaults.
    /// Returns the process, and the URL for connecting through it.
    pub async fn pgbouncer(&self, mode: &str) -> (Process, String) {
        let port = free_port();
        let server_port = self.port;
        let settings = format!(
            "[databases]\n\
             * = host=127.0.0.1 port={server_port} user=test\n\
             [pgbouncer]\n\
             auth_type = any\n\
             listen_addr = 127.0.0.1\n\
             listen_port = {port}\n\
             unix_socket_dir =\n\
             pool_mode = {mode}\n"
        );
        fs::write(self.folder.path().join("pgbouncer.ini"), settings).unwrap();

        let mut command = self.shell("PATH=$PATH:/usr/sbin exec pgbouncer pgbouncer.ini");
        let process = Process::listening(&mut command, port).await;
        (process, Self::url_at(port))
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

    /// Chooses a folder, a port and an owner. There is no server yet.
    fn empty() -> Self {
        let folder = TempDir::new().unwrap();

        // PostgreSQL and PgBouncer refuse to run as root.
        let current_user = folder.path().metadata().unwrap().uid();
        let owner = if current_user == ROOT {
            NOBODY
        } else {
            current_user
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
        // The result is ignored, because the test may have stopped the server already.
        let _ = self.shell("pg_ctl -D data -m immediate stop").output();
    }
}
