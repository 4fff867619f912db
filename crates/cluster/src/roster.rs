//! The groups that the registered replicas make up, and what is wrong with their shape.

use std::collections::BTreeMap;

use crate::record::{Key, ReplicaRecord};

/// Each group's replicas, oldest first. The oldest decides whose child its group is.
#[derive(Debug)]
pub(crate) struct Roster<'a>(BTreeMap<&'a str, Vec<&'a ReplicaRecord>>);

impl<'a> Roster<'a> {
    pub(crate) fn new(replicas: impl Iterator<Item = (&'a Key, &'a ReplicaRecord)>) -> Self {
        let mut groups: BTreeMap<&str, Vec<&ReplicaRecord>> = BTreeMap::new();
        for (key, record) in replicas {
            groups.entry(key.group()).or_default().push(record);
        }
        for replicas in groups.values_mut() {
            replicas.sort_by_key(|record| (record.joined, &record.address));
        }
        Self(groups)
    }

    pub(crate) fn replicas(&self, group: &str) -> &[&'a ReplicaRecord] {
        self.0.get(group).map_or(&[], Vec::as_slice)
    }

    fn parent(&self, group: &str) -> Option<&'a str> {
        self.replicas(group).first()?.parent.as_deref()
    }

    pub(crate) fn refuses(&self, group: &str, replica: &ReplicaRecord) -> bool {
        self.parent(group) != replica.parent.as_deref()
    }

    /// Where a group's children are to connect.
    pub(crate) fn addresses(&self, group: &str) -> Vec<String> {
        let accepted = self.replicas(group).iter().filter(|replica| !self.refuses(group, replica));
        let mut addresses: Vec<String> = accepted.map(|replica| replica.address.clone()).collect();
        addresses.sort();
        addresses.dedup();
        addresses
    }

    /// How many replicas, of any group, give this address.
    pub(crate) fn claims(&self, address: &str) -> usize {
        self.0.values().flatten().filter(|replica| replica.address == address).count()
    }

    /// The groups that go round, if the way up from `group` leads into a cycle.
    pub(crate) fn cycle(&self, group: &'a str) -> Option<Vec<&'a str>> {
        let mut path = vec![group];
        while let Some(parent) = self.parent(path.last()?) {
            if let Some(start) = path.iter().position(|earlier| *earlier == parent) {
                return Some(path.split_off(start));
            }
            path.push(parent);
        }
        None
    }

    /// What is wrong on the way up from a child of `parent`.
    pub(crate) fn problem_above(&self, parent: &'a str) -> Option<String> {
        if self.replicas(parent).is_empty() {
            let known = quoted(self.0.keys().copied(), ", ");
            let known = if known.is_empty() { known } else { format!(" (groups: {known})") };
            return Some(format!(
                "the parent group {parent:?} does not exist: no aggregator of that name is running{known}; waiting for it"
            ));
        }
        let cycle = self.cycle(parent)?;
        Some(format!(
            "the groups form a cycle, {}, so no report reaches a root; start one of them without --parent, or with \
             another",
            quoted(cycle.iter().chain(cycle.first()).copied(), " -> ")
        ))
    }

    /// What is wrong with the replicas of `group`.
    pub(crate) fn problems_within(&self, group: &str) -> Vec<String> {
        let place = |parent: Option<&str>| parent.map_or("no parent".to_owned(), |name| format!("the parent {name:?}"));
        let refused = self.replicas(group).iter().filter(|replica| self.refuses(group, replica));
        let mut problems: Vec<String> = refused
            .map(|replica| {
                format!(
                    "the replica at {:?} is refused: it names {}, and the earlier replicas of group {group:?} name {}; \
                     give them all the same --parent",
                    replica.address,
                    place(replica.parent.as_deref()),
                    place(self.parent(group)),
                )
            })
            .collect();
        let roots: Vec<&str> = self.0.keys().copied().filter(|name| self.parent(name).is_none()).collect();
        if roots.len() > 1 && roots.contains(&group) {
            problems.push(format!(
                "there is more than one root, {}, and each sees only its own switches; give all but one a --parent",
                quoted(roots.into_iter(), " and ")
            ));
        }
        problems
    }
}

/// A bounded list of names.
fn quoted<'a>(names: impl Iterator<Item = &'a str>, separator: &str) -> String {
    const SHOWN: usize = 12;
    let shown = |(index, name)| if index < SHOWN { format!("{name:?}") } else { "more".to_owned() };
    names.take(SHOWN + 1).enumerate().map(shown).collect::<Vec<_>>().join(separator)
}
