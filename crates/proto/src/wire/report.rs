//! Reports, bookmarks and sightings.

use std::collections::HashSet;

use flowpick_detect::{FlowKey, FlowMap, Lane, LaneReport, Slot, Tally, Totals};
use flowpick_link::{Bookmark, Reading, Report, Sighting};

use super::key::{LaneTable, MOST_LANES, check_key};
use super::{Invalid, MOST_FLOWS, Wire, amount, at_most, ensure, read_all, read_texts, write_all};
use crate::v1;

/// A difference of sums can round to just below zero, for which the parent would turn the whole report away.
fn floored(value: f64) -> f64 {
    if value < 0.0 { 0.0 } else { value }
}

impl Wire for (FlowKey, Tally) {
    type Message = v1::Flow;

    fn to_wire(&self) -> v1::Flow {
        let (key, Tally { sampled, variance, counted, slack }) = *self;
        let [sampled, variance, counted, slack] = [sampled, variance, counted, slack].map(floored);
        v1::Flow { key: key.to_wire(), sampled, variance, counted, slack }
    }

    fn from_wire(flow: v1::Flow) -> Result<Self, Invalid> {
        let tally = Tally {
            sampled: amount(flow.sampled, "a flow's sampled volume")?,
            variance: amount(flow.variance, "a flow's variance")?,
            counted: amount(flow.counted, "a flow's counted volume")?,
            slack: amount(flow.slack, "a flow's slack")?,
        };
        Ok((FlowKey::from_wire(flow.key)?, tally))
    }
}

impl Wire for Totals {
    type Message = v1::Totals;

    fn to_wire(&self) -> v1::Totals {
        let Self { volume, unseen, unknown, weight, lag, quiet } = *self;
        let [volume, unseen, unknown, weight, lag, quiet] = [volume, unseen, unknown, weight, lag, quiet].map(floored);
        v1::Totals { volume, unseen, unknown, weight, lag, quiet }
    }

    fn from_wire(totals: v1::Totals) -> Result<Self, Invalid> {
        Ok(Self {
            volume: amount(totals.volume, "a lane's volume")?,
            unseen: amount(totals.unseen, "a lane's unseen volume")?,
            unknown: amount(totals.unknown, "a lane's unknown volume")?,
            weight: amount(totals.weight, "a lane's sample weight")?,
            lag: amount(totals.lag, "a lane's lag")?,
            quiet: amount(totals.quiet, "a lane's quiet time")?,
        })
    }
}

impl Wire for LaneReport {
    type Message = v1::LaneReport;

    fn to_wire(&self) -> v1::LaneReport {
        let Self { lane, totals, flows } = self;
        v1::LaneReport { lane: Some(lane.to_wire()), totals: Some(totals.to_wire()), flows: write_all(flows) }
    }

    fn from_wire(report: v1::LaneReport) -> Result<Self, Invalid> {
        let lane = Lane::required(report.lane, "a report's lane")?;
        let flows: Vec<(FlowKey, Tally)> = read_all(report.flows, MOST_FLOWS, "flows")?;
        let mut seen = FlowMap::with_capacity_and_hasher(flows.len(), Default::default());
        for (key, _) in &flows {
            check_key(&lane, key)?;
            ensure(seen.insert(*key, ()).is_none(), || "a report has one flow twice".to_owned())?;
        }
        Ok(Self { lane, totals: Totals::from_wire(report.totals.unwrap_or_default())?, flows })
    }
}

impl Wire for Report {
    type Message = v1::Report;

    fn to_wire(&self) -> v1::Report {
        v1::Report {
            slot: self.slot.to_wire(),
            edition: self.edition,
            lanes: write_all(&self.lanes),
            missing: self.missing.clone(),
            bookmark: self.bookmark.as_ref().map(Bookmark::to_wire),
        }
    }

    fn from_wire(report: v1::Report) -> Result<Self, Invalid> {
        let lanes: Vec<LaneReport> = read_all(report.lanes, MOST_LANES, "lanes")?;
        let distinct: HashSet<_> = lanes.iter().map(|report| report.lane).collect();
        ensure(distinct.len() == lanes.len(), || "a report has one lane twice".to_owned())?;
        Ok(Self {
            slot: Slot::from_wire(report.slot)?,
            edition: report.edition,
            lanes,
            missing: read_texts(report.missing, "missing switches")?,
            bookmark: report.bookmark.map(Bookmark::from_wire).transpose()?,
        })
    }
}

impl Wire for Bookmark {
    type Message = v1::Bookmark;

    fn to_wire(&self) -> v1::Bookmark {
        let write = |&Reading { cookie, packets, bytes }| v1::Reading { cookie, packets, bytes };
        v1::Bookmark { readings: self.readings.iter().map(write).collect() }
    }

    fn from_wire(bookmark: v1::Bookmark) -> Result<Self, Invalid> {
        at_most(bookmark.readings.len(), MOST_FLOWS, "readings")?;
        let read = |v1::Reading { cookie, packets, bytes }| Reading { cookie, packets, bytes };
        Ok(Self { readings: bookmark.readings.into_iter().map(read).collect() })
    }
}

impl Wire for Vec<Sighting> {
    type Message = v1::Sightings;

    fn to_wire(&self) -> v1::Sightings {
        let mut lanes = LaneTable::default();
        let write = |&Sighting { lane, key, volume }| v1::Sighting {
            lane: lanes.index(lane),
            key: key.to_wire(),
            volume: floored(volume),
        };
        v1::Sightings { sightings: self.iter().map(write).collect(), lanes: lanes.to_wire() }
    }

    fn from_wire(message: v1::Sightings) -> Result<Self, Invalid> {
        at_most(message.sightings.len(), MOST_FLOWS, "sightings")?;
        let lanes = LaneTable::from_wire(message.lanes)?;
        let read = |sighting: v1::Sighting| {
            let (lane, key) = lanes.read(sighting.lane, sighting.key)?;
            Ok(Sighting { lane, key, volume: amount(sighting.volume, "a sighting's volume")? })
        };
        message.sightings.into_iter().map(read).collect()
    }
}
