//! Addresses as operators write them.

use std::net::{IpAddr, SocketAddr};

/// Checks a host name or an IP address, with or without a port, and gives it in the form that can be dialled.
pub fn host_and_port(text: &str, usual_port: u16) -> Option<String> {
    if let Ok(address) = text.parse::<SocketAddr>() {
        return (address.port() != 0).then(|| address.to_string());
    }
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if let Ok(ip) = bare.parse::<IpAddr>() {
        return Some(SocketAddr::new(ip, usual_port).to_string());
    }
    let (host, port) = match text.split_once(':') {
        Some((host, port)) => (host, port.parse().ok()?),
        None => (text, usual_port),
    };
    let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    (is_name && port != 0).then(|| format!("{host}:{port}"))
}

/// Whether `host:port` is on this host, as far as can be told without a lookup.
pub fn is_loopback(address: &str) -> bool {
    let by_name = |_| address.starts_with("localhost:");
    address.parse::<SocketAddr>().map_or_else(by_name, |address| address.ip().to_canonical().is_loopback())
}
