//! Whole messages. A decoder gives `None` for a kind that was added after this release.

use std::sync::Arc;

use flowpick_detect::{Slot, Timestamp};
use flowpick_link::{Bookmark, Down, Hello, PROTOCOL_VERSION, Plan, Report, Source, Status, Up};

use super::plan::{read_plan, write_plan};
use super::{Invalid, Wire, ensure, text};
use crate::v1::{self, down, hello, up};

pub fn encode_up(message: &Up) -> v1::Up {
    let kind = match message {
        Up::Hello(hello) => up::Kind::Hello(hello.to_wire()),
        Up::Report(report) => up::Kind::Report(report.to_wire()),
        Up::Sightings(sightings) => up::Kind::Sightings(sightings.to_wire()),
        Up::Status(status) => up::Kind::Status(status.to_wire()),
    };
    v1::Up { kind: Some(kind) }
}

pub fn decode_up(message: v1::Up) -> Result<Option<Up>, Invalid> {
    let Some(kind) = message.kind else { return Ok(None) };
    Ok(Some(match kind {
        up::Kind::Hello(hello) => Up::Hello(Hello::from_wire(hello)?),
        up::Kind::Report(report) => Up::Report(Arc::new(Report::from_wire(report)?)),
        up::Kind::Sightings(sightings) => Up::Sightings(Vec::from_wire(sightings)?),
        up::Kind::Status(status) => Up::Status(Status::from_wire(status)?),
    }))
}

impl Wire for Hello {
    type Message = v1::Hello;

    fn to_wire(&self) -> v1::Hello {
        v1::Hello {
            version: self.version,
            source: Some(match &self.source {
                Source::Switch(id) => hello::Source::DatapathId(*id),
                Source::Group(name) => hello::Source::Group(name.clone()),
            }),
            name: self.name.clone(),
            instance: self.instance,
            sent: self.sent.0,
            time: self.time.map(|time| time.0),
        }
    }

    fn from_wire(hello: v1::Hello) -> Result<Self, Invalid> {
        let (version, name) = (hello.version, text(hello.name));
        // Checked first, since the other fields of another version may mean anything.
        ensure(version == PROTOCOL_VERSION, || {
            format!(
                "{name:?} speaks protocol version {version}, and its parent speaks version {PROTOCOL_VERSION}; \
                 run the same release of flowpick on both"
            )
        })?;
        let source = match hello.source {
            Some(hello::Source::DatapathId(id)) => Source::Switch(id),
            Some(hello::Source::Group(group)) if !group.is_empty() => Source::Group(text(group)),
            _ => return Err(Invalid("a hello names neither a switch nor a group".to_owned())),
        };
        let (sent, time) = (Timestamp(hello.sent), hello.time.map(Timestamp));
        Ok(Self { version, source, name, instance: hello.instance, sent, time })
    }
}

/// Writes one stream's messages, in order.
#[derive(Debug, Default)]
pub struct DownEncoder {
    plan: Option<Arc<Plan>>,
}

impl DownEncoder {
    pub fn encode(&mut self, message: Down) -> v1::Down {
        let kind = match message {
            Down::Welcome { echo, time, bookmark } => down::Kind::Welcome(v1::Welcome {
                echo: echo.0,
                time: time.0,
                bookmark_slot: bookmark.as_ref().map_or(0, |(slot, _)| slot.to_wire()),
                bookmark: bookmark.map(|(_, bookmark)| bookmark.to_wire()),
            }),
            Down::Clock { echo, time } => down::Kind::Clock(v1::Clock { echo: echo.0, time: time.0 }),
            Down::Plan(plan) => down::Kind::Plan(write_plan(&plan, self.plan.replace(plan.clone()).as_deref())),
            Down::Ack { slot, edition } => down::Kind::Ack(v1::Ack { slot: slot.to_wire(), edition }),
            Down::Refused(reason) => down::Kind::Refused(reason),
        };
        v1::Down { kind: Some(kind) }
    }
}

/// Reads one stream's messages, in order.
#[derive(Debug, Default)]
pub struct DownDecoder {
    plan: Option<Arc<Plan>>,
}

impl DownDecoder {
    pub fn decode(&mut self, message: v1::Down) -> Result<Option<Down>, Invalid> {
        let Some(kind) = message.kind else { return Ok(None) };
        Ok(Some(match kind {
            down::Kind::Welcome(welcome) => {
                let slot = Slot::from_wire(welcome.bookmark_slot)?;
                let bookmark = welcome.bookmark.map(Bookmark::from_wire).transpose()?.map(|bookmark| (slot, bookmark));
                Down::Welcome { echo: Timestamp(welcome.echo), time: Timestamp(welcome.time), bookmark }
            }
            down::Kind::Clock(clock) => Down::Clock { echo: Timestamp(clock.echo), time: Timestamp(clock.time) },
            down::Kind::Plan(plan) => {
                let plan = Arc::new(read_plan(plan, self.plan.as_deref())?);
                Down::Plan(self.plan.insert(plan).clone())
            }
            down::Kind::Ack(ack) => Down::Ack { slot: Slot::from_wire(ack.slot)?, edition: ack.edition },
            down::Kind::Refused(reason) => Down::Refused(text(reason)),
        }))
    }
}
