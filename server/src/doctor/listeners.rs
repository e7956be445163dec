//! Checks that `serve` could listen on its addresses.

use std::{io::ErrorKind, net::SocketAddr};

use super::Report;
use crate::{health, listener, settings::Settings};

pub async fn check(report: &mut Report, settings: &Settings) {
    check_address(report, settings, "PORTAL_LISTEN", settings.listen).await;

    let Some(metrics_address) = settings.metrics_listen else {
        return;
    };

    // Port 0 means "any free port", so both settings may have it without a conflict.
    if metrics_address == settings.listen && metrics_address.port() != 0 {
        let problem = "PORTAL_METRICS_LISTEN is the same as PORTAL_LISTEN. Change one.";
        report.fail("listen", problem);
    } else {
        check_address(report, settings, "PORTAL_METRICS_LISTEN", metrics_address).await;
    }
}

/// Binds the address but does not listen on it, so that no client connects to `doctor` by mistake.
async fn check_address(
    report: &mut Report,
    settings: &Settings,
    setting_name: &str,
    address: SocketAddr,
) {
    let Err(error) = listener::socket_at(address) else {
        report.ok("listen", format!("{address} is free"));
        return;
    };

    let reason = error.kind();
    if reason == ErrorKind::AddrInUse && health::is_alive(settings.listen).await {
        let detail = format!("{address} is in use, and a portal is running");
        report.ok("listen", detail);
    } else {
        let problem = format!("{address}: {reason}. Stop what uses it, or change {setting_name}.");
        report.fail("listen", problem);
    }
}
