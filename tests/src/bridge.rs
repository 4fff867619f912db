//! One bridge between two hosts, and what an operator would see on a bridge.

use std::time::Duration;

use flowpick_lab::{Flow, Host, Lab, OpenVswitch, Result, Sender, Tally, Traffic, or_skip};

use crate::{deliver, large_flows, seconds};

/// `a ── s1 ── z`, forwarding with `NORMAL`.
#[derive(Debug)]
pub struct OneBridge<'lab> {
    pub ovs: OpenVswitch<'lab>,
    pub a: Host,
    pub z: Host,
}

impl<'lab> OneBridge<'lab> {
    /// `None` if the test is skipped.
    pub fn new(lab: &'lab Lab) -> Option<Self> {
        let build = || -> Result<Self> {
            let ovs = lab.open_vswitch()?;
            ovs.bridge("s1")?;
            let (a, z) = (ovs.host("s1", "a")?, ovs.host("s1", "z")?);
            z.announce(&[&a])?;
            Ok(Self { ovs, a, z })
        };
        or_skip(build())
    }

    /// Each of the flows at 1,000 packets a second.
    pub fn traffic(&self, flows: &[Flow], length: u32) -> Traffic {
        let mut traffic = Traffic::default();
        for flow in flows {
            traffic.add(&self.a, &self.z, *flow, 1000 * length, Duration::ZERO..seconds(length));
        }
        traffic
    }

    /// Starts traffic that outlasts a test.
    pub fn keep_sending(&self, flows: &[Flow]) -> Sender {
        self.traffic(flows, 90).play().expect("the traffic starts")
    }

    /// Sends the flows for `length` seconds, and asserts that they arrive untouched.
    pub fn send(&self, flows: &[Flow], length: u32) -> Tally {
        deliver(self.traffic(flows, length), &self.z)
    }

    pub fn assert_forwards(&self) {
        self.send(&large_flows(1), 1);
    }
}

/// A bridge's rules and groups, without counters.
pub fn rules(ovs: &OpenVswitch, bridge: &str) -> Vec<String> {
    let dump = |words: String| ovs.ofctl(&words).expect("ovs-ofctl answers");
    let text = dump(format!("--no-stats dump-flows {bridge}")) + &dump(format!("dump-groups {bridge}"));
    let mut lines: Vec<_> =
        text.lines().filter(|line| !line.starts_with("OFPST")).map(|line| line.trim().to_owned()).collect();
    lines.sort();
    lines
}

/// The rules that match a generated flow's source address, which the tests' own rules never do.
pub fn count_rules(ovs: &OpenVswitch, bridge: &str) -> Vec<String> {
    let counts = |rule: &String| rule.contains("nw_src=198.18.") || rule.contains("ipv6_src=2001:db8:");
    rules(ovs, bridge).into_iter().filter(counts).collect()
}

/// Open vSwitch's configuration, without the columns that it updates by itself.
pub fn database(ovs: &OpenVswitch) -> String {
    let whole =
        ["Bridge", "Port", "Controller", "Manager", "Flow_Table", "IPFIX", "sFlow", "Flow_Sample_Collector_Set"];
    let mut commands = whole.map(|table| format!("list {table}")).to_vec();
    commands.push("--columns=other_config,external_ids list Open_vSwitch".to_owned());
    commands.push("--columns=name,mtu_request,options,other_config,external_ids list Interface".to_owned());
    ovs.vsctl(&commands.join(" -- ")).expect("ovs-vsctl answers")
}
