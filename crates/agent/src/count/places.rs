//! A plan numbers its lanes in the order of its monitors, and a switch by the places that it has given them.

use std::sync::Arc;

use flowpick_detect::Lane;
use flowpick_link::{Plan, Suspect, Watch};

#[derive(Debug)]
pub(super) struct Places {
    plan: Arc<Plan>,
    /// The lane in each place of the switch.
    held: Vec<Option<Lane>>,
    /// The place of each of the plan's lanes.
    places: Vec<Option<u8>>,
}

impl Places {
    pub(super) fn new(plan: Arc<Plan>, lanes: &[Lane]) -> Self {
        let mut places = Self { plan, held: lanes.iter().copied().map(Some).collect(), places: Vec::new() };
        places.find();
        places
    }

    pub(super) fn set_plan(&mut self, plan: Arc<Plan>) {
        self.plan = plan;
        self.find();
    }

    pub(super) fn set_lane(&mut self, place: usize, lane: Option<Lane>) {
        self.held.resize(self.held.len().max(place + 1), None);
        self.held[place] = lane;
        self.find();
    }

    fn find(&mut self) {
        let place = |lane: Lane| self.held.iter().position(|held| *held == Some(lane)).map(|place| place as u8);
        self.places = self.plan.detection.lanes().into_iter().map(place).collect();
    }

    fn of(&self, lane: u8) -> Option<u8> {
        *self.places.get(usize::from(lane))?
    }

    /// One of the plan's suspects, by its lane's place.
    pub(super) fn suspect(&self, suspect: &Suspect) -> Option<Suspect> {
        Some(Suspect { lane: self.of(suspect.lane)?, ..*suspect })
    }

    /// The plan by places, without what concerns lanes that the switch lacks.
    pub(super) fn plan(&self) -> Arc<Plan> {
        if self.places.iter().zip(0..).all(|(place, lane)| *place == Some(lane)) {
            return self.plan.clone();
        }
        let watch = |watch: &Watch| Some(Watch { lane: self.of(watch.lane)?, ..watch.clone() });
        Arc::new(Plan {
            suspects: self.plan.suspects.iter().filter_map(|suspect| self.suspect(suspect)).collect(),
            watches: self.plan.watches.iter().filter_map(watch).collect(),
            ..Plan::clone(&self.plan)
        })
    }
}
