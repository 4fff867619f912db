//! The stored forms of a root's totals and of its settings. `checkpoint.proto` describes them.

use std::sync::Arc;

use flowpick_detect::{Book, Detection, Lane, Slot, Timestamp};
use flowpick_link::{Bookmark, PlanId, Report, Source};
use flowpick_proto::v1;
use flowpick_proto::wire::{Invalid, Wire, amount, read_all, text, write_all};
use prost::Message;

use crate::{Account, Ledger, Snapshot};

const MAGIC: &[u8; 8] = b"FLOWPICK";
const CHECKPOINT_VERSION: u32 = 1;
const SETTINGS_VERSION: u32 = 1;

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Checkpoint {
    pub(super) snapshot: Snapshot,
    pub(super) detection: Detection,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Unreadable {
    #[error("it is damaged: {0}")]
    Damaged(#[from] Invalid),
    #[error("it has format version {0}, which is another release's")]
    Version(u32),
}

fn damaged(how: impl ToString) -> Unreadable {
    Unreadable::Damaged(Invalid(how.to_string()))
}

pub(super) fn encode_settings(detection: &Detection) -> Vec<u8> {
    v1::StoredSettings { version: SETTINGS_VERSION, detection: Some(detection.to_wire()) }.encode_to_vec()
}

pub(super) fn decode_settings(bytes: &[u8]) -> Result<Detection, Unreadable> {
    match v1::StoredSettings::decode(bytes).map_err(damaged)? {
        v1::StoredSettings { version: SETTINGS_VERSION, detection } => Ok(Detection::required(detection, "all")?),
        v1::StoredSettings { version, .. } => Err(Unreadable::Version(version)),
    }
}

impl Checkpoint {
    pub(super) fn encode(&self) -> Vec<u8> {
        let body = self.to_wire().encode_to_vec();
        [MAGIC.as_slice(), &CHECKPOINT_VERSION.to_be_bytes(), &crc32fast::hash(&body).to_be_bytes(), &body].concat()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        let rest = bytes.strip_prefix(MAGIC).ok_or_else(|| damaged("it does not begin as a checkpoint does"))?;
        let (version, rest) = number(rest)?;
        if version != CHECKPOINT_VERSION {
            return Err(Unreadable::Version(version));
        }
        let (checksum, body) = number(rest)?;
        if checksum != crc32fast::hash(body) {
            return Err(damaged("its checksum is wrong"));
        }
        Ok(Self::from_wire(v1::Checkpoint::decode(body).map_err(damaged)?)?)
    }
}

fn number(bytes: &[u8]) -> Result<(u32, &[u8]), Unreadable> {
    let (number, rest) = bytes.split_first_chunk().ok_or_else(|| damaged("it is cut short"))?;
    Ok((u32::from_be_bytes(*number), rest))
}

impl Wire for Checkpoint {
    type Message = v1::Checkpoint;

    fn to_wire(&self) -> v1::Checkpoint {
        let Snapshot { time, term, ledger: Ledger { first, sealed, open, accounts, books, gaps } } = &self.snapshot;
        let report = |(source, report): (&Source, &Arc<Report>)| v1::OpenReport {
            source: Some(source.to_wire()),
            report: Some(report.to_wire()),
        };
        v1::Checkpoint {
            time: time.0,
            term: *term,
            detection: Some(self.detection.to_wire()),
            first: first.as_ref().map(Slot::to_wire),
            sealed: sealed.to_wire(),
            open: open.values().flatten().map(report).collect(),
            accounts: accounts.iter().map(write_account).collect(),
            books: write_all(books),
            gaps: gaps.iter().map(|(name, slot)| v1::Gap { name: name.clone(), last_slot: slot.to_wire() }).collect(),
        }
    }

    fn from_wire(checkpoint: v1::Checkpoint) -> Result<Self, Invalid> {
        let gap = |gap: v1::Gap| Ok((text(gap.name), Slot::from_wire(gap.last_slot)?));
        let mut ledger = Ledger {
            first: checkpoint.first.map(Slot::from_wire).transpose()?,
            sealed: Slot::from_wire(checkpoint.sealed)?,
            open: Default::default(),
            accounts: checkpoint.accounts.into_iter().map(read_account).collect::<Result<_, _>>()?,
            books: read_all::<Book>(checkpoint.books, Detection::MOST_MONITORS, "books")?,
            gaps: checkpoint.gaps.into_iter().map(gap).collect::<Result<_, Invalid>>()?,
        };
        for open in checkpoint.open {
            let report = Report::required(open.report, "a report")?;
            let source = Source::required(open.source, "a report's source")?;
            ledger.open.entry(report.slot).or_default().insert(source, Arc::new(report));
        }
        let PlanId { term, .. } = PlanId::from_wire(v1::PlanId { term: checkpoint.term, revision: 0 })?;
        Ok(Self {
            snapshot: Snapshot { time: Timestamp(checkpoint.time), term, ledger },
            detection: Detection::required(checkpoint.detection, "the detection")?,
        })
    }
}

fn write_account((source, account): (&Source, &Account)) -> v1::Account {
    let Account { name, since, latest, usual, bookmark } = account;
    let volume = |(lane, volume): &(Lane, f64)| v1::UsualVolume { lane: Some(lane.to_wire()), volume: *volume };
    v1::Account {
        source: Some(source.to_wire()),
        name: name.clone(),
        since: since.to_wire(),
        latest: latest.to_wire(),
        usual: usual.iter().map(volume).collect(),
        bookmark: bookmark.as_ref().map(|(_, bookmark)| bookmark.to_wire()),
        bookmark_slot: bookmark.as_ref().map_or(0, |(slot, _)| slot.to_wire()),
    }
}

fn read_account(account: v1::Account) -> Result<(Source, Account), Invalid> {
    let volume = |usual: v1::UsualVolume| {
        Ok((Lane::required(usual.lane, "a usual volume's lane")?, amount(usual.volume, "a usual volume")?))
    };
    let slot = Slot::from_wire(account.bookmark_slot)?;
    let read = Account {
        name: text(account.name),
        since: Slot::from_wire(account.since)?,
        latest: Slot::from_wire(account.latest)?,
        usual: account.usual.into_iter().map(volume).collect::<Result<_, Invalid>>()?,
        bookmark: account.bookmark.map(Bookmark::from_wire).transpose()?.map(|bookmark| (slot, bookmark)),
    };
    Ok((Source::required(account.source, "an account's source")?, read))
}
