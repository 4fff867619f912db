//! Plans, each told as its difference from the one before.

use std::cell::LazyCell;
use std::sync::Arc;

use flowpick_detect::Detection;
use flowpick_link::{Plan, PlanId, Refusal, Suspect, Watch};
use foldhash::HashMap;

use super::key::{LaneTable, check_key};
use super::{Invalid, MOST_MEMBERS, Wire, at_most, ensure, text};
use crate::v1;

/// Leaves room for every later leader to count on from a number that a peer gave.
const LARGEST_NUMBER: u64 = u64::MAX / 2;

impl Wire for PlanId {
    type Message = v1::PlanId;

    fn to_wire(&self) -> v1::PlanId {
        v1::PlanId { term: self.term, revision: self.revision }
    }

    fn from_wire(v1::PlanId { term, revision }: v1::PlanId) -> Result<Self, Invalid> {
        ensure(term.max(revision) <= LARGEST_NUMBER, || format!("plan {revision} of term {term} is out of range"))?;
        Ok(Self { term, revision })
    }
}

pub(super) fn write_plan(plan: &Plan, previous: Option<&Plan>) -> v1::Plan {
    let changed = previous.is_none_or(|previous| previous.detection != plan.detection);
    let refusal = |refusal: &Refusal| v1::Refusal { instance: refusal.instance, reason: refusal.reason.clone() };
    v1::Plan {
        id: Some(plan.id.to_wire()),
        detection: changed.then(|| plan.detection.to_wire()),
        suspects: pieces(&plan.suspects, previous.map_or(&[], |previous| &previous.suspects)),
        refusals: plan.refusals.iter().map(refusal).collect(),
        watches: plan.watches.iter().map(write_watch).collect(),
        no_sightings: plan.no_sightings,
        traceparent: plan.traceparent.clone().unwrap_or_default(),
    }
}

fn write_watch(Watch { lane, flows, surge }: &Watch) -> v1::Watch {
    v1::Watch { lane: (*lane).into(), keys: flows.iter().map(Wire::to_wire).collect(), surge: *surge }
}

fn read_watch(v1::Watch { lane, keys, surge }: v1::Watch, lanes: &LaneTable) -> Result<Watch, Invalid> {
    lanes.lane(lane)?;
    at_most(keys.len(), Watch::MOST_FLOWS, "watched flows")?;
    let flows = keys.into_iter().map(|key| Ok(lanes.read(lane, key)?.1)).collect::<Result<_, Invalid>>()?;
    Ok(Watch { lane: lane as u8, flows, surge })
}

fn pieces(suspects: &[Suspect], previous: &[Suspect]) -> Vec<v1::Piece> {
    let places = LazyCell::new(|| previous.iter().zip(0..).collect::<HashMap<&Suspect, u32>>());
    let mut pieces = Vec::new();
    let mut piece = v1::Piece::default();
    for suspect in suspects {
        if piece.added.is_empty() && previous.get((piece.from + piece.kept) as usize) == Some(suspect) {
            piece.kept += 1;
        } else if let Some(&from) = places.get(suspect) {
            pieces.push(std::mem::replace(&mut piece, v1::Piece { from, kept: 1, added: Vec::new() }));
        } else {
            piece.added.push(v1::Suspect { lane: suspect.lane.into(), key: suspect.key.to_wire() });
        }
    }
    pieces.push(piece);
    pieces
}

pub(super) fn read_plan(plan: v1::Plan, previous: Option<&Plan>) -> Result<Plan, Invalid> {
    let detection = match (plan.detection, previous) {
        (None, Some(previous)) => previous.detection.clone(),
        (detection, _) => Arc::new(Detection::required(detection, "the first plan's detection")?),
    };
    let lanes = LaneTable(detection.lanes());
    let before: &[Suspect] = previous.map_or(&[], |previous| &previous.suspects);
    let mut suspects = Vec::new();
    for piece in plan.suspects {
        let kept = before.get(piece.from as usize..).and_then(|rest| rest.get(..piece.kept as usize));
        let kept = kept.ok_or_else(|| Invalid("a plan keeps suspects that the one before did not have".to_owned()))?;
        at_most(suspects.len() + kept.len() + piece.added.len(), Detection::MOST_RULES as usize, "suspects")?;
        for suspect in kept {
            // The lanes may have changed under it.
            check_key(lanes.lane(suspect.lane.into())?, &suspect.key)?;
            suspects.push(*suspect);
        }
        for added in piece.added {
            let (_, key) = lanes.read(added.lane, added.key)?;
            suspects.push(Suspect { lane: added.lane as u8, key });
        }
    }
    at_most(plan.refusals.len(), MOST_MEMBERS, "refusals")?;
    let refusal = |refusal: v1::Refusal| Refusal { instance: refusal.instance, reason: text(refusal.reason) };
    let refusals = plan.refusals.into_iter().map(refusal).collect();
    at_most(plan.watches.len(), Detection::MOST_LANES, "watches")?;
    let watches = plan.watches.into_iter().map(|watch| read_watch(watch, &lanes)).collect::<Result<_, _>>()?;
    let traceparent = Some(text(plan.traceparent)).filter(|text| !text.is_empty());
    let (id, no_sightings) = (PlanId::required(plan.id, "a plan's id")?, plan.no_sightings);
    Ok(Plan { id, detection, suspects, refusals, watches, no_sightings, traceparent })
}
