//! The upper limit for every rate: axum with no session, which sends a small JSON reply.

use std::{env, net::SocketAddr, process::Command};

use axum::{Json, Router, routing::get};
use serde_json::json;
use testkit::{Browser, Process, free_port};
use tokio::net::TcpListener;

use crate::wrk::Target;

pub async fn serve(address: SocketAddr) {
    let routes = Router::new().route("/", get(async || Json(json!({ "user_id": 1001 }))));
    let listener = TcpListener::bind(address).await.unwrap();
    axum::serve(listener, routes).await.unwrap();
}

/// Child processes that run [`serve`]. They end when this is dropped.
pub struct BareAxum {
    pub target: Target,
    _processes: Vec<Process>,
}

impl BareAxum {
    /// For a fair comparison, `replicas` must be the number of the portal's processes.
    pub async fn start(replicas: usize) -> Self {
        let mut urls = Vec::new();
        let mut processes = Vec::new();
        for _ in 0..replicas {
            let port = free_port();
            let mut command = Command::new(env::current_exe().unwrap());
            command.arg("bare").arg(format!("127.0.0.1:{port}"));
            processes.push(Process::listening(&mut command, port).await);
            urls.push(format!("http://127.0.0.1:{port}/"));
        }

        Self {
            target: Target::new(urls, &[Browser::default()]),
            _processes: processes,
        }
    }
}
