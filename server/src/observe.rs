//! Logs and metrics.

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
    let output = match settings.log_as_json {
        true => output.json().flatten_event(true).boxed(),
        false => output.with_target(false).boxed(),
    };
    // Libraries log URLs and headers at some levels, so only our own crates are heard.
    let only_ours = filter_fn(|event| event.target().starts_with("tpu_"));
    tracing_subscriber::registry()
        .with(output)
        .with(only_ours)
        .with(settings.log_filter.clone())
        .init();
}

pub async fn start_metrics(address: SocketAddr) -> Result<()> {
    let listener = TcpListener::bind(address).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {address} (PORTAL_METRICS_LISTEN)"))?;
    let metrics = PrometheusBuilder::new().install_recorder()?;
    let routes = Router::new().route("/metrics", get(async move || metrics.render()));
    tokio::spawn(async { axum::serve(listener, routes).await });
    Ok(())
}
