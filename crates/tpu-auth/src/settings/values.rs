//! Parsers for the kinds of value that settings take.

use std::{net::IpAddr, time::Duration};

use ipnet::IpNet;
use url::Url;

const LONGEST_DURATION: Duration = Duration::from_secs(366 * 24 * 3600);

pub fn url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).map_err(|_| "expected a URL such as https://example.tpu.ru")?;
    tpu_oauth::check_url(&url).map_err(|cause| cause.to_string())?;
    Ok(url)
}

pub fn origin(text: &str) -> Result<Url, String> {
    let no_path = "the URL must have no path: a portal runs at the root of one host";
    Some(url(text)?)
        .filter(|url| url.path() == "/")
        .ok_or(no_path.into())
}

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = humantime::parse_duration(text).ok();
    let duration = duration.filter(|it| (Duration::from_millis(1)..=LONGEST_DURATION).contains(it));
    // To the parser `5M` is five months, which is never what a reader takes it for.
    let duration = duration.filter(|_| !text.contains('M'));
    duration.ok_or("expected a time with its unit, such as 30s, 5m, 12h or 7d; a year at most")
}

pub fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let chosen = choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text));
    let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
    chosen
        .map(|(_, value)| *value)
        .ok_or(format!("expected one of {}", names.join(", ")))
}

pub fn switch(text: &str) -> Result<bool, String> {
    let on = [("true", true), ("1", true), ("yes", true), ("on", true)];
    let off = [
        ("false", false),
        ("0", false),
        ("no", false),
        ("off", false),
    ];
    one_of(text, &[on, off].concat())
}

/// Never empty: for `PORTAL_ALLOW`, that would quietly let everyone in.
pub fn list(text: &str) -> Result<Vec<String>, &'static str> {
    let items = text
        .split(',')
        .map(str::trim)
        .filter(|item| !item.is_empty());
    let items: Vec<String> = items.map(String::from).collect();
    let is_joined = |item: &String| item.contains(|it: char| it.is_whitespace() || it == ';');
    if items.is_empty() || items.iter().any(is_joined) {
        return Err("expected a list separated by commas");
    }
    Ok(items)
}

pub fn networks(text: &str) -> Result<Vec<IpNet>, &'static str> {
    let network = |item: &String| {
        item.parse()
            .or_else(|_| item.parse::<IpAddr>().map(IpNet::from))
    };
    let networks: Result<_, _> = list(text)?.iter().map(network).collect();
    networks.map_err(|_| "expected addresses or networks, such as 127.0.0.1, 192.0.2.0/24")
}

pub fn api_paths(text: &str) -> Result<Vec<String>, &'static str> {
    let paths: Vec<String> = list(text)?
        .iter()
        .map(|it| it.trim_matches('/').into())
        .collect();
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-_".contains(&byte);
    let are_plain = paths.iter().all(|path| path.bytes().all(is_plain));
    are_plain
        .then_some(paths)
        .ok_or("expected exact paths, such as auth/user, student/info")
}
