//! The parts of a checkpoint that are not an aggregator's own types.

use std::sync::Arc;

use flowpick_detect::{Book, FlowKey, Kept, Lane, Slot, Summary, Tally, Totals, Window};
use flowpick_link::Source;

use super::{Invalid, MOST_FLOWS, Wire, amount, at_most, ensure, text};
use crate::v1;

impl Wire for Source {
    type Message = v1::Source;

    fn to_wire(&self) -> v1::Source {
        let kind = match self {
            Self::Switch(id) => v1::source::Kind::DatapathId(*id),
            Self::Group(name) => v1::source::Kind::Group(name.clone()),
        };
        v1::Source { kind: Some(kind) }
    }

    fn from_wire(source: v1::Source) -> Result<Self, Invalid> {
        match source.kind {
            Some(v1::source::Kind::DatapathId(id)) => Ok(Self::Switch(id)),
            Some(v1::source::Kind::Group(name)) => Ok(Self::Group(text(name))),
            None => Err(Invalid("a source is neither a switch nor a group".to_owned())),
        }
    }
}

impl Wire for Book {
    type Message = v1::Book;

    fn to_wire(&self) -> v1::Book {
        let parts = self.parts.iter().map(|(slot, summary)| write_part(*slot, summary)).collect();
        v1::Book {
            lane: Some(self.lane.to_wire()),
            window_slots: self.window.to_wire(),
            parts,
            filter: self.filter.to_string(),
            fields: self.key.to_string(),
            start_slot: self.start.to_wire(),
        }
    }

    fn from_wire(book: v1::Book) -> Result<Self, Invalid> {
        let lane = Lane::required(book.lane, "a book's lane")?;
        let wrong = |what: &str| Invalid(format!("a book's {what} is wrong"));
        Ok(Self {
            lane,
            key: if book.fields.is_empty() { lane.key } else { book.fields.parse().map_err(|_| wrong("key"))? },
            filter: book.filter.parse().map_err(|_| wrong("filter"))?,
            start: Slot::from_wire(book.start_slot)?,
            window: Window::from_wire(book.window_slots)?,
            parts: book.parts.into_iter().map(read_part).collect::<Result<_, _>>()?,
        })
    }
}

fn write_part(slot: Slot, summary: &Summary) -> v1::Summary {
    let write = |(key, kept): (&FlowKey, &Kept)| v1::KeptFlow {
        flow: Some((*key, kept.tally).to_wire()),
        evicted: kept.evicted,
    };
    v1::Summary {
        first_slot: slot.to_wire(),
        capacity: summary.capacity as u64,
        flows: summary.flows.iter().map(write).collect(),
        floor: summary.floor,
        totals: Some(summary.totals.to_wire()),
    }
}

fn read_part(part: v1::Summary) -> Result<(Slot, Arc<Summary>), Invalid> {
    ensure((1..=MOST_FLOWS as u64).contains(&part.capacity), || format!("{} is no capacity", part.capacity))?;
    let capacity = part.capacity as usize;
    at_most(part.flows.len(), 2 * capacity, "flows in a summary")?;
    let read = |kept: v1::KeptFlow| {
        let (key, tally) = <(FlowKey, Tally)>::required(kept.flow, "a summary's flow")?;
        Ok((key, Kept { tally, evicted: amount(kept.evicted, "a flow's evicted volume")? }))
    };
    let summary = Summary {
        capacity,
        flows: part.flows.into_iter().map(read).collect::<Result<_, Invalid>>()?,
        floor: amount(part.floor, "a summary's floor")?,
        totals: Totals::from_wire(part.totals.unwrap_or_default())?,
    };
    Ok((Slot::from_wire(part.first_slot)?, Arc::new(summary)))
}
