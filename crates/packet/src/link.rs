//! Finds the outermost IP header under link layers, tags and labels.
//!
//! etherparse is not used here: it knows neither MPLS, PPP nor LLC, nor most of these link types.

use std::fmt;

use crate::{Headers, array, be16, ip};

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
pub(crate) const VLAN: u16 = 0x8100;
/// Smaller values in an EtherType's place are IEEE 802.3 lengths.
const FIRST_ETHERTYPE: u16 = 0x0600;
/// Bounds the work on a frame made of nothing but encapsulations.
const MOST_LAYERS: u8 = 16;

/// A `LINKTYPE_` number of the pcap and pcapng formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkType(pub u16);

#[derive(Debug, Clone, Copy)]
enum Framing {
    Ethernet,
    Ip,
    /// BSD loopback: an address family in either byte order.
    Family,
    Ppp,
    Pppoe,
    CiscoHdlc,
    Llc,
    Mpls,
    Cooked,
    Cooked2,
    NeverIp,
}

impl LinkType {
    pub const ETHERNET: Self = Self(1);
    /// IPv4 or IPv6 with nothing in front.
    pub const RAW: Self = Self(101);

    /// Whether flowpick can find IP on this link, or knows that it carries none.
    #[inline]
    pub fn is_known(self) -> bool {
        self.framing().is_some()
    }

    #[inline]
    fn framing(self) -> Option<Framing> {
        Some(match self.0 {
            1 => Framing::Ethernet,
            // 12 and 14 are DLT_RAW on different systems, which old writers put in files unmapped.
            12 | 14 | 101 | 228 | 229 => Framing::Ip,
            0 | 108 => Framing::Family,
            9 | 50 => Framing::Ppp,
            51 => Framing::Pppoe,
            104 | 112 => Framing::CiscoHdlc,
            11 | 100 | 106 => Framing::Llc,
            219 => Framing::Mpls,
            113 => Framing::Cooked,
            276 => Framing::Cooked2,
            // USB; Bluetooth; then I2C, CAN, D-Bus, netlink and vsock.
            186 | 189 | 220 | 249 | 266 | 288 => Framing::NeverIp,
            187 | 201 | 251 | 254 | 255 | 256 => Framing::NeverIp,
            209 | 227 | 231 | 253 | 271 => Framing::NeverIp,
            _ => return None,
        })
    }
}

impl fmt::Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            105 | 119 | 127 | 163 => write!(f, "{} (802.11)", self.0),
            147..=162 => write!(f, "{} (private use)", self.0),
            197 => write!(f, "{} (ERF)", self.0),
            239 => write!(f, "{} (NFLOG)", self.0),
            number => write!(f, "{number}"),
        }
    }
}

#[inline]
pub(crate) fn read(link: LinkType, frame: &[u8], headers: &mut Headers) -> Option<()> {
    let mut walk = Walk { headers, layers: 0 };
    match link.framing()? {
        Framing::Ethernet => walk.tagged(be16(frame, 12)?, frame.get(14..)?),
        Framing::Ip => ip::read(frame, walk.headers),
        Framing::Family => walk.family(frame),
        Framing::Ppp if matches!(frame.first(), Some(0x0f | 0x8f)) => walk.cisco_hdlc(frame),
        Framing::Ppp => walk.ppp(frame.strip_prefix(&[0xff, 0x03]).unwrap_or(frame)),
        Framing::Pppoe => walk.pppoe(frame),
        Framing::CiscoHdlc => walk.cisco_hdlc(frame),
        Framing::Llc => walk.llc(frame),
        Framing::Mpls => walk.mpls(frame),
        Framing::Cooked => walk.cooked(be16(frame, 2)?, be16(frame, 14)?, frame.get(16..)?),
        Framing::Cooked2 => walk.cooked(be16(frame, 8)?, be16(frame, 0)?, frame.get(20..)?),
        Framing::NeverIp => None,
    }
}

fn is_vlan(ethertype: u16) -> bool {
    matches!(ethertype, VLAN | 0x88a8 | 0x9100 | 0x9200 | 0x9300)
}

/// Each step returns `None` when it finds no IP header below it.
struct Walk<'a> {
    headers: &'a mut Headers,
    layers: u8,
}

impl Walk<'_> {
    /// The first EtherType of a frame: the only place where a tag is the outer one that a switch matches.
    #[inline]
    fn tagged(&mut self, ethertype: u16, payload: &[u8]) -> Option<()> {
        if is_vlan(ethertype) {
            self.headers.vlan = be16(payload, 0);
        }
        self.ethertype(ethertype, payload)
    }

    fn ethertype(&mut self, ethertype: u16, payload: &[u8]) -> Option<()> {
        self.layers = Some(self.layers + 1).filter(|layers| *layers <= MOST_LAYERS)?;
        match ethertype {
            IPV4 | IPV6 => ip::read(payload, self.headers),
            _ if is_vlan(ethertype) => self.after(2, payload),
            0x8847 | 0x8848 => self.mpls(payload),
            0x8864 => self.pppoe(payload),
            // Cisco's VN-Tag; an 802.1BR E-tag or Cisco's metadata; an 802.1ah I-tag with the customer's addresses.
            0x8926 => self.after(4, payload),
            0x893f | 0x8909 => self.after(6, payload),
            0x88e7 => self.after(16, payload),
            ..FIRST_ETHERTYPE | 0x8870 => self.llc(payload),
            _ => None,
        }
    }

    /// Goes on at the EtherType that follows `skip` bytes.
    fn after(&mut self, skip: usize, bytes: &[u8]) -> Option<()> {
        self.ethertype(be16(bytes, skip)?, bytes.get(skip + 2..)?)
    }

    fn llc(&mut self, bytes: &[u8]) -> Option<()> {
        match bytes {
            // Only these two SNAP organisations number their protocols by EtherType.
            [0xaa, 0xaa, 0x03, 0, 0, 0 | 0xf8, snap @ ..] => self.after(0, snap),
            [0x06, 0x06, 0x03, packet @ ..] => ip::read(packet, self.headers),
            _ => None,
        }
    }

    fn mpls(&mut self, stack: &[u8]) -> Option<()> {
        let labels = stack.chunks_exact(4).position(|label| label[2] & 1 == 1)? + 1;
        let payload = &stack[labels * 4..];
        // MPLS does not say what it carries, and a pseudowire's MAC address can start like IP or like a control word.
        if ip::is_plausible(payload, self.headers.length) {
            return ip::read(payload, self.headers);
        }
        let behind_control_word = if payload.first()? >> 4 == 0 { self.after(4 + 12, payload) } else { None };
        behind_control_word.or_else(|| self.after(12, payload)).or_else(|| ip::read(payload, self.headers))
    }

    fn pppoe(&mut self, bytes: &[u8]) -> Option<()> {
        let [0x11, 0, _, _, _, _, session @ ..] = bytes else { return None };
        self.ppp(session)
    }

    fn ppp(&mut self, bytes: &[u8]) -> Option<()> {
        match bytes {
            // The protocol's leading zero may be compressed away.
            [0, 0x21 | 0x57, packet @ ..] | [0x21 | 0x57, packet @ ..] => ip::read(packet, self.headers),
            [0x02, 0x81 | 0x83, stack @ ..] => self.mpls(stack),
            _ => None,
        }
    }

    fn cisco_hdlc(&mut self, frame: &[u8]) -> Option<()> {
        self.after(2, frame)
    }

    fn family(&mut self, frame: &[u8]) -> Option<()> {
        // AF_INET, then AF_INET6 on Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS.
        const IP_FAMILIES: [u8; 6] = [2, 10, 23, 24, 28, 30];
        let payload = frame.get(4..)?;
        match array(frame, 0)? {
            [family, 0, 0, 0] | [0, 0, 0, family] if IP_FAMILIES.contains(&family) => ip::read(payload, self.headers),
            // Some drivers put a PPP header, an EtherType or a Cisco HDLC header in the family's place.
            [0xff, 0x03, ..] => self.ppp(&frame[2..]),
            [low, high, 0, 0] | [_, _, high, low] => self.ethertype(u16::from_be_bytes([high, low]), payload),
        }
    }

    fn cooked(&mut self, device: u16, protocol: u16, payload: &[u8]) -> Option<()> {
        const ARPHRD_NETLINK: u16 = 824;
        match protocol {
            _ if device == ARPHRD_NETLINK => None,
            // Linux's own numbers for "a whole Ethernet frame" and "802.2".
            3 => self.after(12, payload),
            4 => self.llc(payload),
            ..FIRST_ETHERTYPE => None,
            _ => self.tagged(protocol, payload),
        }
    }
}
