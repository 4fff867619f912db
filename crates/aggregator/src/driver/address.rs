//! Where a replica listens, and the address that it gives out.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use flowpick_proto::{host_and_port, is_loopback};
use tokio::net::{TcpListener, UdpSocket, lookup_host};
use tokio::time::timeout;

use super::{Config, Error};

const LOOKUP: Duration = Duration::from_secs(2);

pub(super) async fn bind(address: SocketAddr) -> Result<(TcpListener, SocketAddr), Error> {
    let failed = |cause| Error::Bind { address, cause };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let bound = listener.local_addr().map_err(failed)?;
    Ok((listener, bound))
}

pub(super) async fn advertised(config: &Config, bound: SocketAddr) -> Result<String, Error> {
    if let Some(given) = &config.advertise {
        let is_wildcard = |address: &String| address.parse::<SocketAddr>().is_ok_and(|it| it.ip().is_unspecified());
        let address = host_and_port(given.trim(), bound.port()).filter(|address| !is_wildcard(address));
        return address.ok_or_else(|| Error::Advertise(given.clone()));
    }
    if !bound.ip().is_unspecified() {
        if bound.ip().is_loopback() && config.etcd.addresses().any(|etcd| !is_loopback(etcd)) {
            tracing::warn!("only children on this host can reach {bound}; for others, give --grpc another address");
        }
        return Ok(bound.to_string());
    }
    let mut sources = Vec::new();
    for etcd in config.etcd.addresses() {
        sources.extend(source_towards(etcd, bound.ip()).await);
    }
    let ip = sources.into_iter().min_by_key(IpAddr::is_loopback).ok_or(Error::Wildcard(bound))?;
    let address = SocketAddr::new(ip, bound.port());
    if ip.is_loopback() {
        tracing::warn!("children are told to connect to {address}; for those on other hosts, give --advertise");
    }
    Ok(address.to_string())
}

/// The address from which this host reaches `peer`. Children reach etcd too, so they can most likely reach it.
async fn source_towards(peer: &str, wildcard: IpAddr) -> Option<IpAddr> {
    let mut peers = timeout(LOOKUP, lookup_host(peer)).await.ok()?.ok()?;
    // A socket on :: takes IPv4 as well.
    let peer = peers.find(|peer| wildcard.is_ipv6() || peer.is_ipv4())?;
    let socket = UdpSocket::bind((wildcard, 0)).await.ok()?;
    // This only asks the routing table, and sends nothing.
    socket.connect(peer).await.ok()?;
    Some(socket.local_addr().ok()?.ip().to_canonical())
}
