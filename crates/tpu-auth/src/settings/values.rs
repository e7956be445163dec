//! Parsers for the values of settings. An error says what was expected, and never quotes the value.

use std::{net::IpAddr, ops::RangeInclusive, time::Duration};

use ipnet::IpNet;
use url::Url;

const ALLOWED_DURATIONS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(366 * 24 * 3600);

/// Parses a URL to which secrets may be sent, so it must be https, or http on this machine.
///
/// # Errors
/// If it is not a URL, or fails [`tpu_oauth::check_url`].
pub fn url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).map_err(|_| "expected a URL such as https://example.tpu.ru")?;
    tpu_oauth::check_url(&url).map_err(|cause| cause.to_string())?;
    Ok(url)
}

/// Parses an origin: a scheme, a host and perhaps a port.
///
/// # Errors
/// As [`url()`], or if it has a path.
pub fn origin(text: &str) -> Result<Url, String> {
    let url = url(text)?;
    if url.path() != "/" {
        return Err("the URL must have no path: a portal runs at the root of one host".into());
    }
    Ok(url)
}

/// Parses a time such as `30s` or `12h`.
///
/// # Errors
/// If it has no unit, is zero, or is over a year.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let problem = "expected a time with its unit, such as 30s, 5m, 12h or 7d; a year at most";

    // humantime reads `5M` as five months, but its writer meant five minutes.
    if text.contains('M') {
        return Err(problem);
    }

    match humantime::parse_duration(text) {
        Ok(duration) if ALLOWED_DURATIONS.contains(&duration) => Ok(duration),
        _ => Err(problem),
    }
}

/// Finds `text` among the names in `choices`, in any letter case, and returns its value.
///
/// # Errors
/// If it is none of them.
pub fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    for (name, value) in choices {
        if name.eq_ignore_ascii_case(text) {
            return Ok(*value);
        }
    }

    let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
    Err(format!("expected one of {}", names.join(", ")))
}

/// Parses "on" or "off", in any of the usual spellings.
///
/// # Errors
/// If it is neither.
pub fn switch(text: &str) -> Result<bool, String> {
    let on = ["true", "1", "yes", "on"].map(|name| (name, true));
    let off = ["false", "0", "no", "off"].map(|name| (name, false));

    one_of(text, &[on, off].concat())
}

/// Parses a list with commas between its items.
///
/// # Errors
/// If it has another separator, or no items. An empty `PORTAL_ALLOW` would let everyone in.
pub fn list(text: &str) -> Result<Vec<String>, &'static str> {
    let items: Vec<String> = text
        .split(',')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .map(String::from)
        .collect();

    let has_another_separator = items
        .iter()
        .any(|item| item.contains(char::is_whitespace) || item.contains(';'));
    if items.is_empty() || has_another_separator {
        return Err("expected a list separated by commas");
    }

    Ok(items)
}

/// Parses a list of IP addresses and networks.
///
/// # Errors
/// As [`list`], or if an item is neither.
pub fn networks(text: &str) -> Result<Vec<IpNet>, &'static str> {
    list(text)?.iter().map(|item| network(item)).collect()
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Ok(IpNet::from(address));
    }

    text.parse()
        .map_err(|_| "expected addresses or networks, such as 127.0.0.1, 192.0.2.0/24")
}

/// Parses a list of REST API paths, and removes the slashes around each.
///
/// # Errors
/// As [`list`], or if an item has a wildcard, a dot or a query.
pub fn api_paths(text: &str) -> Result<Vec<String>, &'static str> {
    list(text)?.iter().map(|item| api_path(item)).collect()
}

fn api_path(text: &str) -> Result<String, &'static str> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"/-_".contains(&byte);
    if !text.bytes().all(is_allowed) {
        return Err("expected exact paths, such as auth/user, student/info");
    }

    Ok(text.trim_matches('/').to_owned())
}
