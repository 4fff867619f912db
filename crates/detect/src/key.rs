//! What makes packets one flow.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;

use crate::view::KeyFields;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    /// The key has no address, so both families fall into one flow.
    #[default]
    Any,
    V4,
    V6,
}

/// A five-tuple. The fields that a [`KeySpec`] leaves out are zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowKey {
    pub family: Family,
    /// An IPv4 address fills the first four bytes.
    pub src: [u8; 16],
    pub dst: [u8; 16],
    pub proto: u8,
    pub sport: u16,
    pub dport: u16,
}

impl Hash for FlowKey {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(u128::from_ne_bytes(self.src));
        state.write_u128(u128::from_ne_bytes(self.dst));
        let ports = u64::from(self.sport) << 16 | u64::from(self.dport);
        state.write_u64((self.family as u64) << 40 | u64::from(self.proto) << 32 | ports);
    }
}

impl FlowKey {
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const SCTP: u8 = 132;

    /// The key of one packet. Ports are dropped for protocols that have none; pass zeros for a fragment.
    pub fn new(src: IpAddr, dst: IpAddr, proto: u8, sport: u16, dport: u16) -> Self {
        let family = if src.is_ipv4() { Family::V4 } else { Family::V6 };
        let (sport, dport) = if Self::has_ports(proto) { (sport, dport) } else { (0, 0) };
        Self { family, src: octets(src), dst: octets(dst), proto, sport, dport }
    }

    pub fn has_ports(proto: u8) -> bool {
        matches!(proto, Self::TCP | Self::UDP | Self::SCTP)
    }

    pub fn src_addr(&self) -> IpAddr {
        self.address(self.src)
    }

    pub fn dst_addr(&self) -> IpAddr {
        self.address(self.dst)
    }

    fn address(&self, bytes: [u8; 16]) -> IpAddr {
        match self.family {
            Family::V6 => Ipv6Addr::from(bytes).into(),
            Family::V4 | Family::Any => Ipv4Addr::new(bytes[0], bytes[1], bytes[2], bytes[3]).into(),
        }
    }
}

fn octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(v4) => (u128::from(v4.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(v6) => v6.octets(),
    }
}

/// How many leading bits of an address belong to a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Prefix {
    v4: u8,
    v6: u8,
}

impl Prefix {
    const WHOLE: Self = Self { v4: 32, v6: 128 };

    pub fn bits(self, family: Family) -> u8 {
        if family == Family::V6 { self.v6 } else { self.v4 }
    }

    /// `prefix`, made long enough to tell whether an address lies in one of `nets`.
    pub(crate) fn deciding<'a>(prefix: Option<Self>, nets: impl Iterator<Item = &'a IpNet>) -> Option<Self> {
        let (mut v4, mut v6) = (prefix.map(|prefix| prefix.v4), prefix.map(|prefix| prefix.v6));
        for net in nets {
            let bits = if net.addr().is_ipv4() { &mut v4 } else { &mut v6 };
            *bits = (*bits).max(Some(net.prefix_len()));
        }
        // No packet of a family without a length passes, so any length does for it.
        v4.or(v6).map(|_| Self { v4: v4.unwrap_or(Self::WHOLE.v4), v6: v6.unwrap_or(Self::WHOLE.v6) })
    }

    fn cut(prefix: Option<Self>, family: Family, address: [u8; 16]) -> [u8; 16] {
        let bits = prefix.map_or(0, |prefix| prefix.bits(family));
        (u128::from_be_bytes(address) & !u128::MAX.checked_shr(bits.into()).unwrap_or(0)).to_be_bytes()
    }

    fn show(self, family: Family, address: IpAddr) -> String {
        match self.bits(family) {
            bits if bits == Self::WHOLE.bits(family) => address.to_string(),
            bits => format!("{address}/{bits}"),
        }
    }

    fn parse(field: &str, lengths: &[&str]) -> Result<Self, KeyError> {
        let length = |text: &str, most: u8| text.parse().ok().filter(|bits| *bits <= most);
        let prefix = match lengths {
            [] => Some(Self::WHOLE),
            [v4] => length(v4, 32).map(|v4| Self { v4, ..Self::WHOLE }),
            [v4, v6] => length(v4, 32).zip(length(v6, 128)).map(|(v4, v6)| Self { v4, v6 }),
            _ => None,
        };
        prefix.ok_or_else(|| KeyError::Prefix(field.to_owned()))
    }
}

/// The fields that make a flow, written as `src,dst/24/48,proto,sport,dport`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeySpec {
    pub src: Option<Prefix>,
    pub dst: Option<Prefix>,
    pub proto: bool,
    pub sport: bool,
    pub dport: bool,
}

impl Default for KeySpec {
    fn default() -> Self {
        Self { src: Some(Prefix::WHOLE), dst: Some(Prefix::WHOLE), proto: true, sport: true, dport: true }
    }
}

impl KeySpec {
    /// The flow to which a packet, or a rule key, belongs.
    pub fn flow_key(&self, packet: &FlowKey) -> FlowKey {
        let mut key = self.rule_key(packet);
        if self.src.is_none() && self.dst.is_none() {
            key.family = Family::Any;
        }
        if !self.proto {
            key.proto = 0;
        }
        key
    }

    /// The part of a packet's flow that one count rule can match.
    ///
    /// OpenFlow matches an address only within a family, and a port only within a protocol. A flow of the key `dport`
    /// is therefore several parts, each of which is counted or sampled on its own.
    pub fn rule_key(&self, packet: &FlowKey) -> FlowKey {
        FlowKey {
            family: packet.family,
            src: Prefix::cut(self.src, packet.family, packet.src),
            dst: Prefix::cut(self.dst, packet.family, packet.dst),
            proto: if self.rules_match_proto() { packet.proto } else { 0 },
            sport: if self.sport { packet.sport } else { 0 },
            dport: if self.dport { packet.dport } else { 0 },
        }
    }

    pub fn rules_match_proto(&self) -> bool {
        self.proto || self.sport || self.dport
    }

    /// A flow's key as views show it.
    pub fn fields(&self, key: &FlowKey) -> KeyFields {
        KeyFields {
            src: self.src.map(|prefix| prefix.show(key.family, key.src_addr())),
            dst: self.dst.map(|prefix| prefix.show(key.family, key.dst_addr())),
            proto: self.proto.then_some(key.proto),
            sport: self.sport.then_some(key.sport),
            dport: self.dport.then_some(key.dport),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("a key needs at least one of the fields src, dst, proto, sport and dport")]
    Empty,
    #[error("{0:?} is not a field; the fields are src, dst, proto, sport and dport")]
    Unknown(String),
    #[error("the field {0:?} is given twice")]
    Repeated(String),
    #[error("{0:?} has a wrong prefix; write dst/24 for IPv4 (0 to 32), or dst/24/48 for IPv6 too (0 to 128)")]
    Prefix(String),
}

impl FromStr for KeySpec {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let empty = Self { src: None, dst: None, proto: false, sport: false, dport: false };
        let mut spec = empty;
        for field in text.split(',').map(str::trim).filter(|field| !field.is_empty()) {
            let lower = field.to_ascii_lowercase();
            let parts: Vec<&str> = lower.split('/').map(str::trim).collect();
            let repeated = match parts.as_slice() {
                ["src", lengths @ ..] => spec.src.replace(Prefix::parse(field, lengths)?).is_some(),
                ["dst", lengths @ ..] => spec.dst.replace(Prefix::parse(field, lengths)?).is_some(),
                ["proto"] => std::mem::replace(&mut spec.proto, true),
                ["sport"] => std::mem::replace(&mut spec.sport, true),
                ["dport"] => std::mem::replace(&mut spec.dport, true),
                _ => return Err(KeyError::Unknown(field.to_owned())),
            };
            if repeated {
                return Err(KeyError::Repeated(field.to_owned()));
            }
        }
        if spec == empty { Err(KeyError::Empty) } else { Ok(spec) }
    }
}

impl fmt::Display for KeySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = |name: &str, prefix: Prefix| match prefix {
            Prefix::WHOLE => name.to_owned(),
            Prefix { v4, v6: 128 } => format!("{name}/{v4}"),
            Prefix { v4, v6 } => format!("{name}/{v4}/{v6}"),
        };
        let fields = [
            self.src.map(|prefix| address("src", prefix)),
            self.dst.map(|prefix| address("dst", prefix)),
            self.proto.then(|| "proto".to_owned()),
            self.sport.then(|| "sport".to_owned()),
            self.dport.then(|| "dport".to_owned()),
        ];
        f.write_str(&fields.into_iter().flatten().collect::<Vec<_>>().join(","))
    }
}
