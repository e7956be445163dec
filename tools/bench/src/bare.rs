//! The limit: axum with no session, sending a small JSON reply.

use axum::{Json, Router, routing::get};
use serde_json::json;

pub async fn run() -> std::io::Result<()> {
    let address = std::env::args().nth(2).expect("an address to listen on");
    let routes = Router::new().route("/", get(async || Json(json!({ "user_id": 1001 }))));
    axum::serve(tokio::net::TcpListener::bind(address).await?, routes).await
}
