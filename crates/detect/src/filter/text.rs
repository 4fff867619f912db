//! Filters as people write them.

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipnet::IpNet;

use super::{Filter, FilterField};
use crate::Prefixes;

/// The first name of a number is the one that is printed.
const PROTOCOLS: [(&str, u8); 16] = [
    ("icmp", 1),
    ("igmp", 2),
    ("ipip", 4),
    ("tcp", 6),
    ("udp", 17),
    ("ipv6", 41),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("icmpv6", 58),
    ("icmp6", 58),
    ("ipv6-icmp", 58),
    ("ospf", 89),
    ("pim", 103),
    ("vrrp", 112),
    ("sctp", 132),
];

/// A prefix or an address. Bits beyond the prefix are dropped.
pub fn parse_prefix(text: &str) -> Result<IpNet, String> {
    let net = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    net.as_ref()
        .map(IpNet::trunc)
        .ok_or_else(|| format!("{text:?} is not an address or a prefix such as 198.18.0.0/15"))
}

fn named_protocol(text: &str) -> Option<u8> {
    PROTOCOLS.iter().find(|(name, _)| text.eq_ignore_ascii_case(name)).map(|(_, number)| *number)
}

/// A protocol's name or number.
pub fn parse_protocol(text: &str) -> Result<u8, String> {
    named_protocol(text)
        .or_else(|| text.parse().ok())
        .ok_or_else(|| format!("{text:?} is not a protocol: a name such as tcp, udp or icmp, or a number to 255"))
}

fn ports(text: &str) -> Result<RangeInclusive<u16>, String> {
    let (first, last) = text.split_once("..").or_else(|| text.split_once(['-', ':', '–'])).unwrap_or((text, text));
    match (first.parse(), last.parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err(format!("{text:?} is not a port from 0 to 65535, or a rising range such as 1024-2047")),
    }
}

fn merged(mut ranges: Vec<RangeInclusive<u16>>) -> Vec<RangeInclusive<u16>> {
    ranges.sort_by_key(|range| *range.start());
    ranges.dedup_by(|next, kept| {
        let joins = *next.start() <= kept.end().saturating_add(1);
        if joins {
            *kept = *kept.start()..=*kept.end().max(next.end());
        }
        joins
    });
    ranges
}

impl FilterField {
    pub const ALL: [Self; 7] = [Self::Src, Self::Dst, Self::Prefix, Self::Proto, Self::Sport, Self::Dport, Self::Port];

    /// Also knows the names that other tools use.
    pub fn named(word: &str) -> Option<Self> {
        // Spares each prefix of a long list the rest.
        if word.contains(['.', ':']) {
            return None;
        }
        let word = word.to_ascii_lowercase().replace('_', "-");
        Some(match word.as_str() {
            "src-prefix" | "src-net" | "src-host" => Self::Src,
            "dst-prefix" | "dst-net" | "dst-host" => Self::Dst,
            "prefixes" | "net" | "host" | "address" => Self::Prefix,
            "protocol" | "protocols" => Self::Proto,
            "src-port" | "src-ports" | "src-portrange" => Self::Sport,
            "dst-port" | "dst-ports" | "dst-portrange" => Self::Dport,
            "ports" | "portrange" => Self::Port,
            word => word.parse().ok()?,
        })
    }
}

impl Filter {
    /// Replaces one list by the items of `text`, which commas or spaces part.
    pub fn set(&mut self, field: FilterField, text: &str) -> Result<(), String> {
        let text = text.replace(" - ", "-");
        let items = || text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty());
        let nets = || items().map(parse_prefix).collect::<Result<Prefixes, _>>();
        let ranges = || items().map(ports).collect::<Result<_, _>>().map(merged);
        match field {
            FilterField::Src => self.src = nets()?,
            FilterField::Dst => self.dst = nets()?,
            FilterField::Prefix => self.prefix = nets()?,
            FilterField::Sport => self.sport = ranges()?,
            FilterField::Dport => self.dport = ranges()?,
            FilterField::Port => self.port = ranges()?,
            FilterField::Proto => {
                self.proto = items().map(parse_protocol).collect::<Result<_, _>>()?;
                self.proto.sort_unstable();
                self.proto.dedup();
            }
        }
        Ok(())
    }

    /// The lists that have items, each item as [`Self::set`] reads it.
    pub fn lists(&self) -> Vec<(FilterField, Vec<String>)> {
        let lists = FilterField::ALL.into_iter().map(|field| (field, self.list(field)));
        lists.filter(|(_, items)| !items.is_empty()).collect()
    }

    fn list(&self, field: FilterField) -> Vec<String> {
        let range = |range: &RangeInclusive<u16>| match (range.start(), range.end()) {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first}-{last}"),
        };
        let protocol = |number: &u8| {
            let name = PROTOCOLS.iter().find(|(_, known)| known == number);
            name.map_or_else(|| number.to_string(), |(name, _)| (*name).to_owned())
        };
        match field {
            FilterField::Src => self.src.texts(),
            FilterField::Dst => self.dst.texts(),
            FilterField::Prefix => self.prefix.texts(),
            FilterField::Proto => self.proto.iter().map(protocol).collect(),
            FilterField::Sport => self.sport.iter().map(range).collect(),
            FilterField::Dport => self.dport.iter().map(range).collect(),
            FilterField::Port => self.port.iter().map(range).collect(),
        }
    }
}

/// Also reads the plainest of tcpdump's expressions, such as `udp and dst port 53`.
impl FromStr for Filter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut lists: Vec<(FilterField, Vec<&str>)> = Vec::new();
        let parts = |c: char| c == '=' || c == ',' || c.is_whitespace();
        let is_and = |word: &str| word.eq_ignore_ascii_case("and") || word == "&&";
        let mut words = text.split(parts).filter(|word| !word.is_empty()).peekable();
        // Whether a value would belong to the last list.
        let mut open = false;
        while let Some(word) = words.next() {
            if is_and(word) {
                open = false;
            } else if ["or", "not", "||", "!"].contains(&word.to_ascii_lowercase().as_str()) {
                return Err(format!("a filter has no {word:?}; for a choice, list the values: dport=53,123"));
            } else if let Some(field) = words.peek().and_then(|next| FilterField::named(&format!("{word}-{next}"))) {
                words.next();
                lists.push((field, Vec::new()));
                open = true;
            } else if let Some(field) = FilterField::named(word) {
                lists.push((field, Vec::new()));
                open = true;
            } else {
                match (lists.last_mut().filter(|_| open), named_protocol(word)) {
                    (Some((FilterField::Proto, items)), _) | (Some((_, items)), None) => items.push(word),
                    (_, Some(_)) => {
                        lists.push((FilterField::Proto, vec![word]));
                        open = true;
                    }
                    (None, None) => {
                        return Err(format!("{word:?} is not one of src, dst, prefix, proto, sport, dport and port"));
                    }
                }
            }
        }
        let mut filter = Self::default();
        for (place, (field, items)) in lists.iter().enumerate() {
            if items.is_empty() {
                return Err(format!("{field} has no value"));
            }
            if lists[..place].iter().any(|(earlier, _)| earlier == field) {
                return Err(format!("{field} is given twice; list its values with commas"));
            }
            filter.set(*field, &items.join(" "))?;
        }
        Ok(filter)
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |field| {
            let items = match field {
                FilterField::Src => self.src.to_string(),
                FilterField::Dst => self.dst.to_string(),
                FilterField::Prefix => self.prefix.to_string(),
                _ => self.list(field).join(","),
            };
            (!items.is_empty()).then(|| format!("{field}={items}"))
        };
        let lists: Vec<String> = FilterField::ALL.into_iter().filter_map(list).collect();
        f.pad(&lists.join(" "))
    }
}
