//! How many requests each client may make. No clock.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

/// Clients beyond these share one quota.
const MOST_CLIENTS: usize = 4096;

/// Each has its own quota, so that strangers at a proxy's address use up nothing of the operators'.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Class {
    Read,
    Change,
    /// What anyone may ask for: the page's files, and whether a sign-in is needed.
    Public,
    /// Without the right token.
    Stranger,
}

impl Class {
    /// Requests a second, and how many may come at once.
    pub(super) fn limits(self) -> (u32, u32) {
        match self {
            Self::Read | Self::Public => (500, 1000),
            Self::Change => (20, 600),
            Self::Stranger => (10, 50),
        }
    }
}

/// For each client, the time at which its whole quota is back.
#[derive(Debug, Default)]
pub(super) struct Quotas {
    restored: HashMap<(Option<IpAddr>, Class), Instant>,
    swept: Option<Instant>,
}

impl Quotas {
    pub(super) fn take(&mut self, now: Instant, address: IpAddr, class: Class) -> bool {
        if self.swept.is_none_or(|swept| now - swept >= Duration::from_secs(1)) {
            self.restored.retain(|_, restored| now < *restored);
            self.swept = Some(now);
        }
        let client = Some(client(address))
            .filter(|client| self.restored.len() < MOST_CLIENTS || self.restored.contains_key(&(Some(*client), class)));
        let (rate, burst) = class.limits();
        let cost = Duration::from_secs(1) / rate;
        let restored = self.restored.entry((client, class)).or_insert(now);
        let after = now.max(*restored) + cost;
        let allowed = after <= now + cost * burst;
        if allowed {
            *restored = after;
        }
        allowed
    }
}

/// An IPv6 host has a whole /64 to choose from.
fn client(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_client_gets_its_burst_and_then_its_rate_and_takes_nothing_from_others() {
        let (mut quotas, start) = (Quotas::default(), Instant::now());
        let mut allowed = |seconds, address: &str, class| {
            let (now, address) = (start + Duration::from_secs(seconds), address.parse().unwrap());
            (0..100).filter(|_| quotas.take(now, address, class)).count()
        };
        assert_eq!(allowed(0, "2001:db8::1", Class::Stranger), 50);
        assert_eq!(allowed(0, "2001:db8::2", Class::Stranger), 0);
        assert_eq!(allowed(0, "2001:db8::1", Class::Read), 100);
        assert_eq!(allowed(0, "198.18.0.1", Class::Stranger), 50);
        assert_eq!(allowed(2, "2001:db8::1", Class::Stranger), 20);
    }

    #[test]
    fn many_clients_take_bounded_memory() {
        let (mut quotas, now) = (Quotas::default(), Instant::now());
        for n in 0..20_000 {
            quotas.take(now, Ipv4Addr::from_bits(0xc612_0000 + n).into(), Class::Read);
        }
        assert_eq!(quotas.restored.len(), MOST_CLIENTS + 1);
    }
}
