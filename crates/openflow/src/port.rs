//! Ports, and the numbers that OpenFlow reserves.

/// The highest number of a real port.
pub const MAX: u32 = 0xffff_ff00;
pub const IN_PORT: u32 = 0xffff_fff8;
pub const TABLE: u32 = 0xffff_fff9;
pub const NORMAL: u32 = 0xffff_fffa;
pub const FLOOD: u32 = 0xffff_fffb;
pub const ALL: u32 = 0xffff_fffc;
pub const CONTROLLER: u32 = 0xffff_fffd;
pub const LOCAL: u32 = 0xffff_fffe;
pub const ANY: u32 = 0xffff_ffff;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Port {
    pub number: u32,
    pub address: [u8; 6],
    /// The wire has room for 15 bytes.
    pub name: String,
    pub config: u32,
    pub state: u32,
    /// The current, advertised, supported and peer's features.
    pub features: [u32; 4],
    pub current_kbps: u32,
    pub max_kbps: u32,
}
