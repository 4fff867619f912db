//! Lists of prefixes that may be as long as a table of bogons or customers.

use std::fmt;
use std::sync::Arc;

use ipnet::IpNet;

/// Sorted and merged, so two halves hold their whole. A copy shares the list, and is compared with it at no cost.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Prefixes(Arc<List>);

#[derive(Debug, Default, PartialEq, Eq, Hash)]
struct List {
    nets: Vec<IpNet>,
    /// One for each family that has any.
    longest: Vec<IpNet>,
    /// Kept, since a parent writes it for each child.
    text: String,
}

impl Prefixes {
    pub fn as_slice(&self) -> &[IpNet] {
        &self.0.nets
    }

    pub fn is_empty(&self) -> bool {
        self.0.nets.is_empty()
    }

    /// Whether all of `net` lies in the list.
    pub fn holds(&self, net: IpNet) -> bool {
        let nets = self.as_slice();
        let after = nets.partition_point(|known| known.addr() <= net.addr());
        nets[..after].last().is_some_and(|known| known.contains(&net))
    }

    pub fn texts(&self) -> Vec<String> {
        self.as_slice().iter().map(IpNet::to_string).collect()
    }

    pub(crate) fn longest(&self) -> impl Iterator<Item = &IpNet> {
        self.0.longest.iter()
    }
}

impl FromIterator<IpNet> for Prefixes {
    fn from_iter<I: IntoIterator<Item = IpNet>>(nets: I) -> Self {
        let mut nets = IpNet::aggregate(&nets.into_iter().collect());
        nets.sort_unstable_by_key(IpNet::addr);
        let families = nets.chunk_by(|one, other| one.addr().is_ipv4() == other.addr().is_ipv4());
        let longest = families.filter_map(|family| family.iter().copied().max_by_key(IpNet::prefix_len)).collect();
        let text = nets.iter().map(IpNet::to_string).collect::<Vec<_>>().join(",");
        Self(Arc::new(List { nets, longest, text }))
    }
}

/// With commas between.
impl fmt::Display for Prefixes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}
