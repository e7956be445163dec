//! Whether `serve` could take its addresses.

use std::{io::ErrorKind, net::SocketAddr};

use super::Report;
use crate::{health, listener, settings::Settings};

pub async fn check(report: &mut Report, settings: &Settings) {
    check_one(report, "PORTAL_LISTEN", settings.listen, settings.listen).await;
    match settings.metrics_listen {
        Some(address) if address == settings.listen && address.port() != 0 => {
            report.fail(
                "listen",
                "PORTAL_METRICS_LISTEN is the same as PORTAL_LISTEN. Change one.",
            );
        }
        Some(address) => check_one(report, "PORTAL_METRICS_LISTEN", address, settings.listen).await,
        None => {}
    }
}

/// It binds without listening, so it is in nobody's way.
async fn check_one(report: &mut Report, setting: &str, address: SocketAddr, portal: SocketAddr) {
    match listener::socket_at(address) {
        Ok(_) => report.ok("listen", format!("{address} is free")),
        Err(error) if error.kind() == ErrorKind::AddrInUse && health::is_alive(portal).await => {
            report.ok(
                "listen",
                format!("{address} is in use, and a portal is running"),
            );
        }
        Err(error) => report.fail(
            "listen",
            format!(
                "{address}: {}. Stop what uses it, or change {setting}.",
                error.kind()
            ),
        ),
    }
}
