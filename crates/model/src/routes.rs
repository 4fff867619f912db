//! The ways that packets take through the tables, kept until a rule on them changes.
//!
//! Most tables do the same with all packets of one [shape](Key::shape). A packet is looked up only in the others, and
//! between those it runs a [`Leg`].

use flowpick_detect::Timestamp;
use flowpick_openflow::Counters;

use crate::datapath::Datapath;
use crate::flow_table::{FlowTable, count};
use crate::key::Key;
use crate::leg::{Act, Leg, Position};
use crate::packet::Packet;
use crate::tables::Place;

/// With more than this, all are forgotten.
const MOST_LEGS: usize = 4096;
const UNKNOWN: u16 = u16::MAX;

#[derive(Debug, Default)]
pub(crate) struct Routes {
    /// For each port that has had a packet, the first leg of each shape.
    starts: Vec<(u32, Box<[u16; Key::SHAPES]>)>,
    legs: Vec<Leg>,
}

impl Routes {
    #[inline(always)]
    pub(crate) fn run(
        &mut self,
        now: Timestamp,
        tables: &mut [FlowTable],
        datapath: &mut Datapath,
        packet: &mut Packet<'_>,
    ) {
        let shape = Key::shape(packet.arrived, packet.vlan());
        let known = self.starts.iter().find(|(port, _)| *port == packet.in_port).map(|(_, legs)| legs[shape]);
        let mut index = match known.filter(|leg| *leg != UNKNOWN && self.legs.len() <= MOST_LEGS) {
            Some(leg) => leg.into(),
            None => self.add_start(shape, tables, datapath, *packet),
        };
        loop {
            let leg = &mut self.legs[index];
            for step in &leg.steps {
                (packet.table, packet.metadata) = (step.table, step.metadata);
                match &step.act {
                    Act::Set(set, origin) => datapath.run_set(packet, set, origin),
                    Act::Group(place) => datapath.run_group(packet, *place),
                }
            }
            if let Some(Position { table: number, metadata, .. }) = leg.fork {
                let table = &mut tables[usize::from(number)];
                let slot = table.lookup(metadata, packet);
                table.credit(slot, Counters { packets: 1, bytes: packet.arrived.length.into() }, now);
                if let Some(slot) = slot
                    && let Some(branch) = table.branch(slot)
                {
                    index = match leg.branches.get(branch).filter(|next| **next != UNKNOWN) {
                        Some(next) => usize::from(*next),
                        None => self.add_branch(index, (branch, (number, slot)), tables, datapath, *packet),
                    };
                    continue;
                }
            }
            count(&mut leg.owed, packet.arrived.length);
            leg.last_used = now;
            return;
        }
    }

    #[cold]
    fn add_start(&mut self, shape: usize, tables: &mut [FlowTable], datapath: &Datapath, packet: Packet<'_>) -> usize {
        if self.legs.len() > MOST_LEGS {
            self.forget(tables);
        }
        let port = self.starts.iter().position(|(port, _)| *port == packet.in_port).unwrap_or_else(|| {
            self.starts.push((packet.in_port, Box::new([UNKNOWN; Key::SHAPES])));
            self.starts.len() - 1
        });
        self.starts[port].1[shape] = self.legs.len() as u16;
        self.legs.push(Leg::trace(None, tables, &datapath.groups, packet));
        self.legs.len() - 1
    }

    #[cold]
    fn add_branch(
        &mut self,
        earlier: usize,
        (branch, (table, slot)): (usize, Place),
        tables: &[FlowTable],
        datapath: &Datapath,
        packet: Packet<'_>,
    ) -> usize {
        let after = tables[usize::from(table)].program(slot).map(|program| (&self.legs[earlier], program));
        let (leg, index) = (Leg::trace(after, tables, &datapath.groups, packet), self.legs.len());
        self.legs.push(leg);
        let branches = &mut self.legs[earlier].branches;
        branches.resize(branches.len().max(branch + 1), UNKNOWN);
        branches[branch] = index as u16;
        index
    }

    /// Brings the counters of rules and tables up to date.
    pub(crate) fn settle(&mut self, tables: &mut [FlowTable]) {
        for leg in self.legs.iter_mut().filter(|leg| leg.owed.packets > 0) {
            let owed = std::mem::take(&mut leg.owed);
            leg.visits.iter().for_each(|(table, slot)| tables[usize::from(*table)].credit(*slot, owed, leg.last_used));
        }
    }

    /// A rule's counters as [`Self::settle`] would leave them.
    pub(crate) fn settled(&self, (table, slot): Place, counters: Counters) -> Counters {
        let through = self.legs.iter().filter(|leg| leg.owed.packets > 0 && leg.visits.contains(&(table, Some(slot))));
        through.fold(counters, |sum, Leg { owed, .. }| Counters {
            packets: sum.packets + owed.packets,
            bytes: sum.bytes + owed.bytes,
        })
    }

    /// To be called before any change that could alter a leg.
    pub(crate) fn forget(&mut self, tables: &mut [FlowTable]) {
        self.settle(tables);
        self.starts.clear();
        self.legs.clear();
    }
}
