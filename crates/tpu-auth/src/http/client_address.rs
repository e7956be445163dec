//! Finds the client's IP address, which may be hidden behind reverse proxies.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;
use ipnet::IpNet;

/// Returns the IP address of the nearest sender that is not a trusted proxy.
///
/// Each proxy appends the address that it got the request from to `X-Forwarded-For`. A client can
/// write anything at the start of that list. So we read it from the end, and believe an entry only
/// if a trusted proxy has written it.
pub(super) fn client_address(
    peer: IpAddr,
    headers: &HeaderMap,
    trusted_proxies: &[IpNet],
) -> IpAddr {
    let entries_from_the_end = headers
        .get_all("x-forwarded-for")
        .into_iter()
        .rev()
        .flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));

    let mut sender = peer.to_canonical();
    for entry in entries_from_the_end {
        let is_trusted = trusted_proxies
            .iter()
            .any(|network| network.contains(&sender));
        match parse_address(entry) {
            Some(address) if is_trusted => sender = address.to_canonical(),
            _ => break,
        }
    }
    sender
}

/// Parses an IP address. Some proxies add the port to it.
fn parse_address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?.trim();
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let with_port: SocketAddr = text.parse().ok()?;
    Some(with_port.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarded_addresses_count_only_from_trusted_proxies() {
        let trusted = ["127.0.0.0/24".parse().unwrap()];
        for (peer, forwarded, expected) in [
            ("192.0.2.9", "192.0.2.1", "192.0.2.9"),
            ("127.0.0.1", "192.0.2.66, 192.0.2.1", "192.0.2.1"),
            ("::ffff:127.0.0.1", "192.0.2.1:5000, 127.0.0.2", "192.0.2.1"),
            ("127.0.0.1", "192.0.2.66, nonsense", "127.0.0.1"),
        ] {
            let header = (
                "x-forwarded-for".parse().unwrap(),
                forwarded.parse().unwrap(),
            );
            let headers = HeaderMap::from_iter([header]);
            let client = client_address(peer.parse().unwrap(), &headers, &trusted);
            assert_eq!(client.to_string(), expected);
        }
    }
}
