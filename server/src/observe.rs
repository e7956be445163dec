//! Starts the log and the metrics.

use std::{
    io::{IsTerminal, stderr},
    net::SocketAddr,
};

use anyhow::{Context, Result};
use axum::{Router, routing::get};
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::net::TcpListener;
use tracing_subscriber::{Layer, filter::filter_fn, fmt, prelude::*};

use crate::settings::Settings;

pub fn start_logging(settings: &Settings) {
    let output = fmt::layer()
        .with_writer(stderr)
        .with_ansi(stderr().is_terminal());
    let output = if settings.log_as_json {
        output.json().flatten_event(true).boxed()
    } else {
        output.with_target(false).boxed()
    };

    // Only our own crates may write to the log. At some levels other libraries log URLs and
    // headers, which can hold tokens.
    let only_our_crates = filter_fn(|event| event.target().starts_with("tpu_"));

    tracing_subscriber::registry()
        .with(output)
        .with(only_our_crates)
        .with(settings.log_filter.clone())
        .init();
}

/// Serves `/metrics` on a separate IP address and port, so that the portal's visitors cannot read
/// it.
pub async fn start_metrics(address: SocketAddr) -> Result<()> {
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address} (PORTAL_METRICS_LISTEN)"))?;

    let metrics = PrometheusBuilder::new().install_recorder()?;
    let routes = Router::new().route("/metrics", get(async move || metrics.render()));
    tokio::spawn(async { axum::serve(listener, routes).await });
    Ok(())
}
