//! What an operator chooses for one switch.

use std::net::SocketAddr;
use std::time::Duration;

use ipnet::IpNet;

flowpick_detect::words! {
    Sampler {
        /// The best that the switch can do honestly.
        Auto = "auto",
        /// Open vSwitch's `sample` action, exported as IPFIX.
        Ovs = "ovs",
        /// Select groups with weights.
        Select = "select",
        /// Chains of select groups whose buckets are equal.
        RoundRobin = "round-robin",
        /// A pattern on the TCP or UDP checksum.
        Checksum = "checksum",
        /// The checksum compared with the frame's length; by bytes only.
        Compare = "compare",
        /// The switch's sFlow agent. It samples before any rule, so the rules only count.
        Sflow = "sflow",
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SwitchOptions {
    /// Ports that lead to other switches, by name or number.
    pub trunks: Vec<String>,
    pub sampler: Sampler,
    /// The first of the [`Self::OVS_TABLES`] tables that flowpick takes on Open vSwitch. The last one removes marks.
    pub first_table: u8,
    /// The Open vSwitch register, 0 to 15, that records that a packet has been through flowpick's tables.
    pub register: u8,
    /// Where forwarding starts on a standard switch. By default, where the owner's rule in table 0 sends packets.
    pub forward_table: Option<u8>,
    /// How often the checksum and round-robin samplers change their pattern; `None` is never.
    pub rotation: Option<Duration>,
    pub sflow: SflowOptions,
}

/// For [`Sampler::Sflow`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SflowOptions {
    pub listen: Option<SocketAddr>,
    /// The senders. By default, the switch's own address, or else loopback.
    pub from: Vec<IpNet>,
    /// The trunks by ifIndex, which is how sFlow names a port.
    pub trunks: Vec<u32>,
}

impl SflowOptions {
    pub const PORT: u16 = 6343;
}

impl SwitchOptions {
    pub const OVS_TABLES: u8 = 4;
}

impl Default for SwitchOptions {
    fn default() -> Self {
        Self {
            trunks: Vec::new(),
            sampler: Sampler::Auto,
            first_table: 250,
            register: 15,
            forward_table: None,
            rotation: Some(Duration::from_secs(1)),
            sflow: SflowOptions::default(),
        }
    }
}
