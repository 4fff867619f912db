//! Where a switch's sFlow arrives, and from whom.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use flowpick_ovs::{Bridge, Sflow};
use flowpick_pipeline::SflowOptions;
use ipnet::IpNet;
use tokio::net::unix::UCred;

use super::inlet::{Expected, Inlet};
use super::{Address, Error};
use crate::counters;

const PORT: u16 = SflowOptions::PORT;
/// Without OpenFlow, a sample only has to be read before its slot ends.
const GATHERING_ALONE: Duration = Duration::from_millis(25);
/// For how long a stranger stays among the problems.
const COMPLAINT: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct SflowPort {
    pub(super) inlet: Inlet,
    /// The sender is whoever is at the other end of the OpenFlow connection.
    follows_peer: bool,
    /// The first of the senders that were refused of late.
    stranger: Option<(IpAddr, Instant)>,
}

impl SflowPort {
    /// For a switch that is no local bridge, with OpenFlow at `address` or without. It listens on loopback unless the
    /// sender may be elsewhere.
    pub(super) fn open(options: &SflowOptions, address: Option<&Address>) -> Result<Self, Error> {
        let remote = match address {
            Some(Address::Dial { host, .. }) if host == "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
            Some(Address::Dial { host, .. }) => Some(host.parse().unwrap_or(Ipv4Addr::UNSPECIFIED.into())),
            Some(Address::Listen { address, .. }) => Some(address.ip()),
            Some(Address::Unix(_)) | None => None,
        };
        let senders: Vec<IpAddr> = match &options.from[..] {
            [] => remote.into_iter().collect(),
            from => from.iter().map(IpNet::addr).collect(),
        };
        let host: IpAddr = match (senders.iter().all(IpAddr::is_loopback), senders.iter().any(IpAddr::is_ipv6)) {
            (true, false) => Ipv4Addr::LOCALHOST.into(),
            (true, true) => Ipv6Addr::LOCALHOST.into(),
            (false, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, true) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let usual = remote.map_or(Expected::Loopback, |_| Expected::Networks(Vec::new()));
        let port = Self::bind(options, (host, PORT).into(), None, Some(usual))?;
        tracing::info!("listening for sFlow on {}", port.inlet.address);
        let port = if address.is_none() { Self { inlet: port.inlet.gathering(GATHERING_ALONE), ..port } } else { port };
        Ok(Self { follows_peer: remote.is_some() && options.from.is_empty(), ..port })
    }

    /// For sFlow that flowpick sets up itself.
    pub(super) fn own(options: &SflowOptions, daemon: Option<UCred>) -> Result<Self, Error> {
        let usual = options.listen.filter(SocketAddr::is_ipv6).map(|_| Expected::Loopback);
        Self::bind(options, (Ipv4Addr::LOCALHOST, 0).into(), daemon, usual)
    }

    /// For a bridge that has an operator's sFlow, which must already send to this host.
    pub(super) fn shared(
        options: &SflowOptions,
        daemon: Option<UCred>,
        Bridge { name, .. }: &Bridge,
        Sflow { uuid, targets, .. }: &Sflow,
    ) -> Result<Self, Error> {
        let target = |text: &String| {
            text.parse().ok().or_else(|| Some((text.trim_matches(['[', ']']).parse::<IpAddr>().ok()?, PORT).into()))
        };
        let fits = |target: &SocketAddr| match options.listen {
            Some(listen) => listen == *target || listen.ip().is_unspecified() && listen.port() == target.port(),
            None => target.ip().is_loopback(),
        };
        let mut why = format!("which sends only to {:?}", targets.join(", "));
        for target in targets.iter().filter_map(target).filter(fits) {
            match Self::bind(options, target, daemon, target.is_ipv6().then(|| Expected::address(target.ip()))) {
                Ok(port) => {
                    tracing::info!("bridge {name:?} has sFlow already, which is taken on {target} as it is");
                    return Ok(port);
                }
                Err(error) => why = format!("and flowpick {error}"),
            }
        }
        let free = reachable(options.listen.unwrap_or((Ipv4Addr::LOCALHOST, PORT + 1).into()));
        Err(Error::new(format!("bridge {name:?} has an sFlow configuration of its own, {why}")).with_help(format!(
            "leave --sampler at auto, which needs no sFlow; or add a target for flowpick: \
             ovs-vsctl add sflow {uuid} targets '\"{free}\"'"
        )))
    }

    /// What the options give beats `address` and `usual`.
    fn bind(
        options: &SflowOptions,
        address: SocketAddr,
        daemon: Option<UCred>,
        usual: Option<Expected>,
    ) -> Result<Self, Error> {
        let address = options.listen.unwrap_or(address);
        let expected = if options.from.is_empty() { usual } else { Some(Expected::Networks(options.from.clone())) };
        let inlet = Inlet::bind(address, daemon, expected).map_err(|cause| {
            Error::new(format!("cannot listen for sFlow on {address}: {cause}"))
                .with_help("give --sflow-listen another port or address; each switch needs its own")
        })?;
        Ok(Self { inlet, follows_peer: false, stranger: None })
    }

    /// Where a switch on this host is to send.
    pub(super) fn target(&self) -> SocketAddr {
        reachable(self.inlet.address)
    }

    pub(super) fn connected(&mut self, peer: IpAddr) {
        if self.follows_peer {
            (self.inlet.expected, self.stranger) = (Expected::address(peer.to_canonical()), None);
        }
    }

    /// Waits for the next batch. Safe to cancel.
    pub(super) async fn receive(&mut self) -> io::Result<()> {
        self.inlet.receive().await?;
        counters::FOREIGN_SFLOW.add(self.inlet.refused.len() as u64);
        if let Some(sender) = self.inlet.refused.first().filter(|_| self.stranger().is_none()) {
            self.stranger = Some((*sender, Instant::now()));
        }
        Ok(())
    }

    fn stranger(&self) -> Option<IpAddr> {
        self.stranger.filter(|(_, since)| since.elapsed() <= COMPLAINT).map(|(sender, _)| sender)
    }

    pub(super) fn problem(&self) -> Option<String> {
        let stranger = self.stranger().filter(|_| !matches!(self.inlet.expected, Expected::Daemon(_)))?;
        Some(format!("sFlow from {stranger} is refused; if that is the switch, give its address to --sflow-from"))
    }
}

fn reachable(address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, address.port()).into() } else { address }
}
