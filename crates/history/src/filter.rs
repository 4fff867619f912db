//! Which flows a query is about.

use flowpick_detect::{KeyFields, parse_prefix};
use ipnet::IpNet;

/// A flow passes if it meets every condition. A key that lacks a field meets no condition on that field.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct FlowFilter {
    /// At either end.
    pub address: Option<IpNet>,
    pub src: Option<IpNet>,
    pub dst: Option<IpNet>,
    pub proto: Option<u8>,
    /// At either end.
    pub port: Option<u16>,
    pub sport: Option<u16>,
    pub dport: Option<u16>,
    /// Prefixes must be equal. Otherwise it is enough that one holds the other.
    pub exact: bool,
}

impl FlowFilter {
    pub fn admits(&self, key: &KeyFields) -> bool {
        let meets = |wanted: IpNet, field: &Option<String>| {
            let held = field.as_deref().and_then(|held| parse_prefix(held).ok());
            held.is_some_and(|held| held == wanted || !self.exact && (held.contains(&wanted) || wanted.contains(&held)))
        };
        self.proto.is_none_or(|proto| key.proto == Some(proto))
            && self.port.is_none_or(|port| [key.sport, key.dport].contains(&Some(port)))
            && self.sport.is_none_or(|port| key.sport == Some(port))
            && self.dport.is_none_or(|port| key.dport == Some(port))
            && self.address.is_none_or(|address| meets(address, &key.src) || meets(address, &key.dst))
            && self.src.is_none_or(|src| meets(src, &key.src))
            && self.dst.is_none_or(|dst| meets(dst, &key.dst))
    }
}
