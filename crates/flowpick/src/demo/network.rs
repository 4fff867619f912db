//! The demo's bridges, hosts and traffic.

use std::f64::consts::TAU;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use flowpick_lab::{Flow, Host, Lab, OpenVswitch, Sender, Traffic};

const SMALL_FLOWS: u16 = 2000;
const FIRST_SMALL_FLOW: u16 = 1000;
/// To 198.19.100.0/24: no flow of them is large, and together they raise an alert of `victims`.
const FLOOD_FLOWS: Range<u16> = 100 * 256 + 1..100 * 256 + 201;
const FLOOD_PACKETS_A_SECOND: u32 = 10;
/// The seconds of each round in which the flood goes on.
const FLOOD: Range<u32> = 20..45;
const ROUND: usize = 120;
/// A large flow changes its pace after this many seconds.
const STRIDE: u32 = 2;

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

impl LargeFlow {
    /// The flows swell and ebb, each to a beat of its own. The split one stays under the threshold at each bridge.
    fn pace(&self, second: u32) -> f64 {
        let beat = f64::from(60 + self.packets_a_second % 170);
        let swing = if self.path == Path::Split { 0.0 } else { 0.45 };
        f64::from(self.packets_a_second) * (1.0 + swing * (TAU * f64::from(second) / beat).sin())
    }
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
        let mut add = |source: usize, flow, pace: f64, span: Range<u32>| {
            let from = &self.sources[source % self.sources.len()];
            let [start, end] = [span.start, span.end].map(|second| Duration::from_secs(second.min(seconds).into()));
            traffic.add(from, &self.sink, flow, (pace * (end - start).as_secs_f64()) as u32, start..end);
        };
        for large in large_flows() {
            let entries = match large.path {
                Path::From(source) => source..source + 1,
                Path::Sequential => 0..1,
                Path::Split => 0..self.sources.len(),
            };
            for start in (0..seconds).step_by(STRIDE as usize) {
                let pace = large.pace(start) / entries.len() as f64;
                entries.clone().for_each(|source| add(source, large.flow, pace, start..start + STRIDE));
            }
        }
        for index in 0..SMALL_FLOWS {
            add(index.into(), Flow::numbered(FIRST_SMALL_FLOW + index).size(100 + index % 9 * 90), 1.0, 0..seconds);
        }
        for round in (0..seconds).step_by(ROUND) {
            for number in FLOOD_FLOWS {
                let span = round + FLOOD.start..round + FLOOD.end;
                add(number.into(), Flow::numbered(number).size(400), FLOOD_PACKETS_A_SECOND.into(), span);
            }
        }
        Ok(traffic.play()?)
    }
}
