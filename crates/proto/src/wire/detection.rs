//! The root's settings.

use std::collections::HashSet;

use flowpick_detect::{
    Algorithm, Dedup, Detection, Filter, Lane, Monitor, MonitorSource, SampleRate, Slot, Threshold, Unit, Window,
};

use super::{Invalid, Wire, at_most, ensure, read_all, same_variants, text, write_all};
use crate::v1;

same_variants!(Unit: Bytes, Packets);
same_variants!(Algorithm: Pick, Paper, Hold, Samples, Exact);
same_variants!(Dedup: Edge, Vlan, None);
same_variants!(MonitorSource: Flags, File, Api);

impl Wire for Lane {
    type Message = v1::Lane;

    fn to_wire(&self) -> v1::Lane {
        v1::Lane { fields: self.key.to_string(), unit: self.unit.to_wire() }
    }

    fn from_wire(lane: v1::Lane) -> Result<Self, Invalid> {
        let key = text(lane.fields).parse().map_err(|error| Invalid(format!("a lane's key is wrong: {error}")))?;
        Ok(Self { key, unit: Unit::from_wire(lane.unit)? })
    }
}

impl Wire for Window {
    type Message = u64;

    fn to_wire(&self) -> u64 {
        self.slots().unwrap_or(0)
    }

    fn from_wire(slots: u64) -> Result<Self, Invalid> {
        ensure(slots <= Slot::count(Self::LONGEST), || "a window is longer than a day".to_owned())?;
        Ok(if slots == 0 { Self::All } else { Self::Sliding(Slot::LENGTH * slots as u32) })
    }
}

impl Wire for Monitor {
    type Message = v1::Monitor;

    fn to_wire(&self) -> v1::Monitor {
        v1::Monitor {
            name: self.name.clone(),
            lane: Some(self.lane().to_wire()),
            window_slots: self.window.to_wire(),
            threshold: Some(match self.threshold {
                Threshold::Share(share) => v1::monitor::Threshold::Share(share),
                Threshold::Volume(volume) => v1::monitor::Threshold::Volume(volume),
            }),
            filter: self.filter.to_string(),
            fields: if self.filter.is_empty() { String::new() } else { self.key.to_string() },
            source: self.source.to_wire(),
        }
    }

    fn from_wire(monitor: v1::Monitor) -> Result<Self, Invalid> {
        let name = text(monitor.name);
        ensure(!name.is_empty(), || "a monitor has no name".to_owned())?;
        let lane = Lane::required(monitor.lane, "a monitor's lane")?;
        let wrong = |what: &str| Invalid(format!("the {what} of monitor {name:?} is wrong"));
        let filter: Filter = monitor.filter.parse().map_err(|_| wrong("filter"))?;
        let key = if filter.is_empty() { lane.key } else { monitor.fields.parse().map_err(|_| wrong("key"))? };
        ensure(filter.widen(key) == lane.key, || format!("the lane of monitor {name:?} does not fit its filter"))?;
        // The first release did not say, and had no API.
        let standard = ["heavy", "elephants", "bulky"].contains(&name.as_str());
        let source = MonitorSource::from_wire(monitor.source).unwrap_or(if standard {
            MonitorSource::Flags
        } else {
            MonitorSource::File
        });
        let window = Window::from_wire(monitor.window_slots)?;
        let threshold = match monitor.threshold {
            Some(v1::monitor::Threshold::Share(share)) if share > 0.0 && share <= 1.0 => Threshold::Share(share),
            Some(v1::monitor::Threshold::Volume(volume)) => Threshold::Volume(volume),
            _ => return Err(Invalid(format!("the threshold of monitor {name:?} is neither a share nor a volume"))),
        };
        Ok(Self { filter, source, ..Self::new(name, key, lane.unit, window, threshold) })
    }
}

impl Wire for Detection {
    type Message = v1::Detection;

    fn to_wire(&self) -> v1::Detection {
        v1::Detection {
            monitors: write_all(&self.monitors),
            rate: match self.rate {
                SampleRate::Auto => 0,
                SampleRate::OneIn(units) => units,
            },
            sample_budget: self.sample_budget,
            rules: self.rules,
            rule_changes: self.rule_changes,
            algorithm: self.algorithm.to_wire(),
            suspect_share: self.suspect_share,
            dedup: self.dedup.to_wire(),
            mark_bit: self.mark_bit.into(),
        }
    }

    fn from_wire(message: v1::Detection) -> Result<Self, Invalid> {
        let v1::Detection { rate, sample_budget, rules, rule_changes, suspect_share, mark_bit, .. } = message;
        ensure(mark_bit <= 2, || format!("a VLAN tag has no priority bit {mark_bit}"))?;
        ensure((0.0..=1.0).contains(&suspect_share), || format!("the suspect share {suspect_share:e} is no share"))?;
        ensure(sample_budget > 0, || "the sample budget is 0".to_owned())?;
        at_most(rules as usize, Self::MOST_RULES as usize, "rules")?;
        let detection = Self {
            monitors: read_all(message.monitors, Self::MOST_MONITORS, "monitors")?,
            rate: if rate == 0 { SampleRate::Auto } else { SampleRate::OneIn(rate) },
            sample_budget,
            rules,
            rule_changes,
            algorithm: Algorithm::from_wire(message.algorithm)?,
            suspect_share,
            dedup: Dedup::from_wire(message.dedup)?,
            mark_bit: mark_bit as u8,
            ..Self::default()
        };
        let names: HashSet<_> = detection.monitors.iter().map(|monitor| &monitor.name).collect();
        ensure(!names.is_empty(), || "there is no monitor".to_owned())?;
        ensure(names.len() == detection.monitors.len(), || "two monitors have one name".to_owned())?;
        at_most(detection.lanes().len(), Self::MOST_LANES, "lanes")?;
        Ok(detection)
    }
}
