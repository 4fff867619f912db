//! Monitors that are added while the network runs, beside those of the settings.

use std::collections::BTreeMap;
use std::fmt;

use crate::{Alerting, Detection, Monitor};

/// The plan takes every filter to every member, in one message.
const MOST_ITEMS: usize = 500_000;

#[derive(Clone, PartialEq)]
pub struct AddedMonitor {
    pub monitor: Monitor,
    /// Its settings as they were written, by their names in a file.
    pub given: BTreeMap<String, String>,
}

/// Leaves out the given text, which may hold a webhook's secret.
impl fmt::Debug for AddedMonitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.monitor.fmt(f)
    }
}

impl AddedMonitor {
    /// The monitor, with `usual` for the alert options that it does not set.
    pub fn under(&self, usual: &Alerting) -> Monitor {
        let own = &self.monitor.alerting;
        let from = |name: &str| if self.given.contains_key(name) { own } else { usual };
        let has_own_webhook = self.given.contains_key("webhook") && own.webhook.is_some();
        let alerting = Alerting {
            enabled: if has_own_webhook { own.enabled } else { from("alert").enabled },
            webhook: from("webhook").webhook.clone(),
            format: from("webhook-format").format,
            clear_below: from("clear-below").clear_below,
            clear_after: from("clear-after").clear_after,
            never: own.never.clone(),
        };
        Monitor { alerting, ..self.monitor.clone() }
    }
}

/// Why a monitor cannot join the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Misfit {
    #[error("another monitor has its name")]
    Name,
    #[error("there can be at most {} monitors", Detection::MOST_MONITORS)]
    Monitors,
    #[error("monitors can have at most {} different keys and units", Detection::MOST_LANES)]
    Lanes,
    #[error("all filters together can have at most {MOST_ITEMS} prefixes and ports")]
    Items,
}

impl Misfit {
    pub fn help(self) -> &'static str {
        match self {
            Self::Name => "give each its own name; heavy, elephants and bulky always exist",
            Self::Monitors => "delete a monitor",
            Self::Items => "shorten their lists; the top-level filter counts once for each standard monitor",
            Self::Lanes => {
                "each pairing of key and unit takes its own samples and rules, and the fields of a filter count as \
                 part of the key; let some monitors share one"
            }
        }
    }
}

impl Detection {
    /// Adds a monitor, if it fits.
    pub fn admit(&mut self, monitor: Monitor) -> Result<(), Misfit> {
        let lanes = self.lanes();
        if self.monitors.iter().any(|other| other.name == monitor.name) {
            return Err(Misfit::Name);
        }
        if self.monitors.len() >= Self::MOST_MONITORS {
            return Err(Misfit::Monitors);
        }
        if lanes.len() >= Self::MOST_LANES && !lanes.contains(&monitor.lane()) {
            return Err(Misfit::Lanes);
        }
        if self.monitors.iter().chain([&monitor]).map(|monitor| monitor.filter.items()).sum::<usize>() > MOST_ITEMS {
            return Err(Misfit::Items);
        }
        self.monitors.push(monitor);
        self.fit_budgets();
        Ok(())
    }

    /// These settings with all of `added` that fit, and the names of the rest.
    pub fn with_added(&self, added: &[AddedMonitor]) -> (Self, Vec<(String, Misfit)>) {
        let mut all = self.clone();
        let left_out =
            |one: &AddedMonitor| Some((one.monitor.name.clone(), all.admit(one.under(&self.alerting)).err()?));
        let misfits = added.iter().filter_map(left_out).collect();
        (all, misfits)
    }
}
