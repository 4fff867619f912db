//! A member's copy of what etcd holds.

use std::collections::BTreeMap;

use crate::record::{Key, ReplicaRecord, Value};

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub(crate) value: Result<Value, String>,
    pub(crate) revision: i64,
    pub(crate) lease: i64,
}

#[derive(Debug, Default)]
pub(crate) struct Store(pub(crate) BTreeMap<Key, Entry>);

impl Store {
    pub(crate) fn value(&self, key: &Key) -> Option<&Value> {
        self.0.get(key)?.value.as_ref().ok()
    }

    /// When the key last changed, or 0 if it is absent, as in etcd's comparisons.
    pub(crate) fn revision(&self, key: &Key) -> i64 {
        self.0.get(key).map_or(0, |entry| entry.revision)
    }

    pub(crate) fn is_held_by(&self, key: &Key, lease: i64) -> bool {
        self.0.get(key).is_some_and(|entry| entry.lease == lease && entry.value.is_ok())
    }

    pub(crate) fn replicas(&self) -> impl Iterator<Item = (&Key, &ReplicaRecord)> {
        self.0.iter().filter_map(|(key, entry)| match &entry.value {
            Ok(Value::Replica(record)) => Some((key, record)),
            _ => None,
        })
    }

    pub(crate) fn agents(&self, group: &str) -> Vec<String> {
        let entries = self.0.range(Key::Agent(group.to_owned(), 0)..=Key::Agent(group.to_owned(), u64::MAX));
        let mut names: Vec<String> = entries
            .filter_map(|(_, entry)| match &entry.value {
                Ok(Value::Agent(record)) => Some(record.name.clone()),
                _ => None,
            })
            .collect();
        names.sort();
        names
    }

    /// A sentence for each of a group's keys that cannot be read.
    pub(crate) fn unreadable(&self, group: &str) -> impl Iterator<Item = String> {
        self.0.iter().filter(move |(key, _)| key.group() == group).filter_map(|(key, entry)| {
            let cause = flowpick_proto::wire::text(entry.value.clone().err()?);
            Some(format!("the key {:?} in etcd cannot be read: {cause}; delete it if it stays", key.path()))
        })
    }
}
