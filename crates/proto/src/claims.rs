//! Holds a child to what its certificate says: its own name, and a datapath id that is no other switch's.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use flowpick_link::{Hello, SILENCE, Source, Up};
use flowpick_tls::{Name, Names};

/// For as long as an aggregator misses a silent switch, no other may stand in for it.
const RESERVED: Duration = Duration::from_secs(600);
const MOST_SWITCHES: usize = 1 << 14;

/// Which switch has which datapath id. Reports are kept by that id, so taking another's would replace its reports.
#[derive(Debug, Default)]
pub(crate) struct Register {
    /// With the time at which the switch was last heard.
    by_id: HashMap<u64, (String, Instant)>,
    by_name: HashMap<String, u64>,
}

impl Register {
    fn hold(&mut self, now: Instant, names: &Names, name: &str, id: u64) -> Result<(), String> {
        match self.by_id.get_mut(&id) {
            Some((owner, heard)) if owner == name => {
                *heard = now;
                return Ok(());
            }
            Some((owner, heard)) if now - *heard < RESERVED && !names.allow(&switch(owner, id)) => {
                return Err(format!(
                    "switch {name:?} gives datapath id {id:016x}, which belongs to switch {owner:?} until that has \
                     been silent for ten minutes; give each switch a datapath id of its own"
                ));
            }
            _ => {}
        }
        if let Some(&earlier) = self.by_name.get(name) {
            if self.by_id.get(&earlier).is_some_and(|(_, heard)| now - *heard < SILENCE) {
                return Err(format!(
                    "another agent already reports as switch {name:?}, with datapath id {earlier:016x}; give each \
                     switch a --name of its own"
                ));
            }
            self.by_id.remove(&earlier);
            self.by_name.remove(name);
        }
        if self.by_id.len() >= MOST_SWITCHES {
            self.by_id.retain(|_, (_, heard)| now - *heard < RESERVED);
            self.by_name.retain(|_, id| self.by_id.contains_key(id));
            if self.by_id.len() >= MOST_SWITCHES {
                return Err(format!("{MOST_SWITCHES} switches have connected within ten minutes"));
            }
        }
        if let Some((former, _)) = self.by_id.insert(id, (name.to_owned(), now)) {
            self.by_name.remove(&former);
        }
        self.by_name.insert(name.to_owned(), id);
        Ok(())
    }
}

fn switch(name: &str, id: u64) -> Name {
    Name::Switch { name: name.to_owned(), datapath_id: Some(id) }
}

/// Sees each message of one link before the core does.
#[derive(Debug)]
pub(crate) struct Claims {
    names: Arc<Names>,
    register: Arc<Mutex<Register>>,
    /// The name and the datapath id of the last hello, if that was a switch's.
    switch: Option<(String, u64)>,
}

impl Claims {
    pub(crate) fn new(names: Arc<Names>, register: Arc<Mutex<Register>>) -> Self {
        Self { names, register, switch: None }
    }

    pub(crate) fn check(&mut self, now: Instant, message: &Up) -> Result<(), String> {
        if let Up::Hello(hello) = message {
            self.greet(hello)?;
        }
        let Some((name, id)) = &self.switch else { return Ok(()) };
        if let Up::Status(status) = message {
            let shown = status.tree.switches.iter().map(|switch| &switch.name);
            let entered = status.entries.iter().flat_map(|entry| &entry.switches);
            if let Some(other) = shown.chain(entered).find(|other| *other != name) {
                return Err(format!("switch {name:?} may not speak for switch {other:?}"));
            }
        }
        self.register.lock().unwrap_or_else(PoisonError::into_inner).hold(now, &self.names, name, *id)
    }

    fn greet(&mut self, Hello { source, name, .. }: &Hello) -> Result<(), String> {
        let claims = match source {
            Source::Switch(id) => {
                // The name alone comes first, so that the datapath id is blamed only when it is at fault.
                [Name::Switch { name: name.clone(), datapath_id: None }, switch(name, *id)]
            }
            Source::Group(group) => [Name::Group(group.clone()), Name::Group(name.clone())],
        };
        if let Some(claim) = claims.iter().find(|claim| !self.names.allow(claim)) {
            return Err(format!("the child's certificate is for {}, not for {claim}", self.names));
        }
        self.switch = if let Source::Switch(id) = source { Some((name.clone(), *id)) } else { None };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use flowpick_detect::{SwitchStatus, Timestamp, Tree};
    use flowpick_link::{PlanId, Status};

    use super::*;

    fn names(name: &str) -> Names {
        Names(vec![Name::Switch { name: name.to_owned(), datapath_id: None }])
    }

    #[test]
    fn a_datapath_id_stays_its_switchs_for_ten_silent_minutes() {
        let (mut register, start) = (Register::default(), Instant::now());
        let mut hold = |seconds, name, id| register.hold(start + Duration::from_secs(seconds), &names(name), name, id);
        hold(0, "s2", 2).unwrap();
        assert!(hold(599, "s1", 2).unwrap_err().contains("belongs to switch \"s2\""));
        hold(601, "s1", 2).unwrap();
    }

    #[test]
    fn a_switch_holds_one_datapath_id_at_a_time() {
        let (mut register, start) = (Register::default(), Instant::now());
        let mut hold = |seconds, name, id| register.hold(start + Duration::from_secs(seconds), &names(name), name, id);
        hold(0, "s1", 1).unwrap();
        assert!(hold(1, "s1", 2).unwrap_err().contains("another agent"));
        hold(5, "s1", 2).unwrap();
        hold(5, "s3", 1).unwrap();
    }

    #[test]
    fn a_switch_is_neither_a_group_nor_another_switch_after_its_hello() {
        let mut claims = Claims::new(Arc::new(names("s1")), Arc::default());
        let (now, time) = (Instant::now(), Timestamp(0));
        let hello = |source| {
            Up::Hello(Hello { version: 1, source, name: "s1".to_owned(), instance: 1, sent: time, time: None })
        };
        let status = |name: &str| {
            let switches = vec![SwitchStatus { name: name.to_owned(), ..SwitchStatus::default() }];
            let tree = Arc::new(Tree { switches, groups: Vec::new() });
            Up::Status(Status { sent: time, time, plan: PlanId::default(), tree, entries: Arc::default() })
        };
        claims.check(now, &hello(Source::Switch(1))).unwrap();
        claims.check(now, &status("s1")).unwrap();
        assert!(claims.check(now, &status("s2")).unwrap_err().contains("may not speak for"));
        assert!(claims.check(now, &hello(Source::Group("s1".to_owned()))).unwrap_err().contains("not for group"));
    }
}
