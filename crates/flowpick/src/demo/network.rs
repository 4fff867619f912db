//! The demo's bridges, hosts and traffic.

use std::time::Duration;

use anyhow::Result;
use flowpick_lab::{Flow, Host, Lab, OpenVswitch, Sender, Traffic};

const SMALL_FLOWS: u16 = 2000;
const FIRST_SMALL_FLOW: u16 = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Single,
    Cluster,
}

impl Shape {
    /// In the order in which they are chained.
    pub(super) fn bridges(self) -> &'static [&'static str] {
        match self {
            Self::Single => &["s1"],
            Self::Cluster => &["s1", "s2", "s3"],
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Path {
    /// Enters at the bridge with this index.
    From(usize),
    /// Enters at the first bridge, and so crosses them all.
    Sequential,
    /// Enters at every bridge, in equal parts.
    Split,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct LargeFlow {
    pub(super) flow: Flow,
    pub(super) path: Path,
    packets_a_second: u32,
}

/// About 4 MB a second with the small flows, so the split flow is 3.5% in all, and 1.2% at each of three bridges.
pub(super) fn large_flows() -> [LargeFlow; 8] {
    let large = |flow, packets_a_second, path| LargeFlow { flow, path, packets_a_second };
    [
        large(Flow::numbered(1).size(1514), 500, Path::Sequential),
        large(Flow::numbered(2).size(1514), 400, Path::From(1)),
        large(Flow::numbered(3).size(1200), 400, Path::From(2)),
        large(Flow::numbered(4).size(1400).ipv6(), 280, Path::From(1)),
        large(Flow::numbered(5).size(600), 520, Path::From(2)),
        large(Flow::numbered(6).size(1514), 160, Path::From(1)),
        large(Flow::numbered(7).size(900), 210, Path::From(2)),
        large(Flow::numbered(8).size(1000), 141, Path::Split),
    ]
}

/// A chain of bridges with a sending host on each, and the receiving host on the last.
#[derive(Debug)]
pub(super) struct Network<'lab> {
    pub(super) shape: Shape,
    sources: Vec<Host>,
    sink: Host,
    _ovs: OpenVswitch<'lab>,
}

impl<'lab> Network<'lab> {
    pub(super) fn build(lab: &'lab Lab, shape: Shape) -> Result<Self> {
        let (ovs, bridges) = (lab.open_vswitch()?, shape.bridges());
        // An access port takes the tag off a frame that leaves, and the mark with it.
        let host = |bridge: &str, name: &str| -> Result<Host> {
            let host = ovs.host(bridge, name)?;
            ovs.vsctl(&format!("set port {name} tag=10"))?;
            Ok(host)
        };
        let mut sources = Vec::new();
        for (bridge, name) in bridges.iter().zip(["a", "b", "c"]) {
            ovs.bridge(bridge)?;
            sources.push(host(bridge, name)?);
        }
        for [one, other] in bridges.array_windows() {
            ovs.trunk(one, other)?;
        }
        let sink = host(bridges[bridges.len() - 1], "z")?;
        sink.announce(&sources.iter().collect::<Vec<_>>())?;
        Ok(Self { shape, sources, sink, _ovs: ovs })
    }

    pub(super) fn sink(&self) -> &Host {
        &self.sink
    }

    pub(super) fn play(&self, seconds: u32) -> Result<Sender> {
        let mut traffic = Traffic::default();
        let mut add = |source: usize, flow, packets| {
            let from = &self.sources[source % self.sources.len()];
            traffic.add(from, &self.sink, flow, packets, Duration::ZERO..Duration::from_secs(seconds.into()));
        };
        for LargeFlow { flow, path, packets_a_second } in large_flows() {
            let entries = match path {
                Path::From(source) => source..source + 1,
                Path::Sequential => 0..1,
                Path::Split => 0..self.sources.len(),
            };
            let packets = packets_a_second * seconds / entries.len() as u32;
            entries.for_each(|source| add(source, flow, packets));
        }
        for index in 0..SMALL_FLOWS {
            add(index.into(), Flow::numbered(FIRST_SMALL_FLOW + index).size(100 + index % 9 * 90), seconds);
        }
        Ok(traffic.play()?)
    }
}
