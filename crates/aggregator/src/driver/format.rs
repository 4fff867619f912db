//! The stored forms of a root's totals and of its settings. `checkpoint.proto` describes them.

use std::collections::BTreeMap;
use std::sync::Arc;

use flowpick_detect::{Alerting, Book, Detection, Lane, Slot, Timestamp};
use flowpick_link::{Bookmark, PlanId, Report, Source};
use flowpick_proto::v1;
use flowpick_proto::wire::{Invalid, Wire, amount, read_all, text, write_all};
use prost::Message;
use prost::encoding::decode_varint;

use super::Error;
use super::packing::{LARGEST_PACKED, pack, unpack};
use crate::{Account, Ledger, Snapshot};

const MAGIC: &[u8; 8] = b"FLOWPICK";
const CHECKPOINT_VERSION: u32 = 1;
const SETTINGS_VERSION: u32 = 1;
/// In bytes, as a checkpoint holds it.
const LONGEST_FLOW: usize = 80;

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

pub(super) fn damaged(how: impl ToString) -> Unreadable {
    Unreadable::Damaged(Invalid(how.to_string()))
}

pub(super) fn encode_settings(detection: &Detection) -> Vec<u8> {
    let stored = v1::StoredSettings {
        version: SETTINGS_VERSION,
        detection: Some(detection.to_wire()),
        alerting: Some(detection.alerting.to_wire()),
        elastic_samples: detection.elastic_samples,
        elastic_changes: detection.elastic_changes,
        monitor_alerting: detection.monitors.iter().map(|monitor| monitor.alerting.to_wire()).collect(),
    };
    pack(stored.encode_to_vec())
}

/// Whether etcd would take these settings. A root whose settings it refuses could never lead.
pub fn check_storable(detection: &Detection) -> Result<(), Error> {
    match encode_settings(detection).len() {
        ..=LARGEST_PACKED => Ok(()),
        size => Err(Error::Settings(format!(
            "compressed, they take {size} bytes in etcd, and may take {LARGEST_PACKED}; shorten their lists of prefixes"
        ))),
    }
}

pub(super) fn decode_settings(bytes: &[u8]) -> Result<Detection, Unreadable> {
    let stored = v1::StoredSettings::decode(&*unpack(bytes).map_err(damaged)?).map_err(damaged)?;
    if stored.version != SETTINGS_VERSION {
        return Err(Unreadable::Version(stored.version));
    }
    let mut detection = Detection::required(stored.detection, "all")?;
    (detection.elastic_samples, detection.elastic_changes) = (stored.elastic_samples, stored.elastic_changes);
    detection.alerting = stored.alerting.map(Alerting::from_wire).transpose()?.unwrap_or_default();
    for (monitor, alerting) in detection.monitors.iter_mut().zip(stored.monitor_alerting) {
        monitor.alerting = Alerting::from_wire(alerting)?;
    }
    Ok(detection)
}

impl Checkpoint {
    pub(super) fn encode(&self) -> Vec<u8> {
        let (mut bytes, Snapshot { ledger, .. }) = (frame(MAGIC, CHECKPOINT_VERSION, &[]), &self.snapshot);
        let body = bytes.len();
        bytes.extend(self.without_reports().encode_to_vec());
        // Growing step by step would touch three times the memory. Room that is never written takes none.
        let lanes = ledger.open.values().flatten().flat_map(|(_, report)| &report.lanes);
        bytes.reserve(lanes.map(|lane| (lane.flows.len() + 2) * LONGEST_FLOW).sum());
        // Messages that follow each other read as one, so the reports need never all be held a second time.
        for (source, report) in ledger.open.values().flatten() {
            let open = vec![v1::OpenReport { source: Some(source.to_wire()), report: Some(report.to_wire()) }];
            bytes.extend(v1::Checkpoint { open, ..v1::Checkpoint::default() }.encode_to_vec());
        }
        let checksum = crc32fast::hash(&bytes[body..]).to_be_bytes();
        bytes[body - checksum.len()..body].copy_from_slice(&checksum);
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        let mut body = unframe(MAGIC, CHECKPOINT_VERSION, bytes)?;
        let (mut rest, mut open) = (v1::Checkpoint::default(), BTreeMap::<_, BTreeMap<_, _>>::new());
        while !body.is_empty() {
            rest.merge(next_field(&mut body).ok_or_else(|| damaged("it is no protobuf"))?).map_err(damaged)?;
            for v1::OpenReport { source, report } in rest.open.drain(..) {
                let report = Report::required(report, "a report")?;
                open.entry(report.slot)
                    .or_default()
                    .insert(Source::required(source, "a report's source")?, Arc::new(report));
            }
        }
        let mut checkpoint = Self::from_rest(rest)?;
        checkpoint.snapshot.ledger.open = open;
        Ok(checkpoint)
    }
}

/// Takes the first field off a protobuf message.
fn next_field<'a>(message: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut rest = *message;
    let length = match decode_varint(&mut rest).ok()? & 7 {
        0 => decode_varint(&mut rest).map(|_| 0).ok()?,
        1 => 8,
        2 => usize::try_from(decode_varint(&mut rest).ok()?).ok()?,
        5 => 4,
        _ => return None,
    };
    let end = message.len() - rest.get(length..)?.len();
    message.split_off(..end)
}

pub(super) fn frame(magic: &[u8; 8], version: u32, body: &[u8]) -> Vec<u8> {
    [magic.as_slice(), &version.to_be_bytes(), &crc32fast::hash(body).to_be_bytes(), body].concat()
}

pub(super) fn unframe<'a>(magic: &[u8; 8], version: u32, bytes: &'a [u8]) -> Result<&'a [u8], Unreadable> {
    let (found, rest) = number(bytes.strip_prefix(magic).ok_or_else(|| damaged("it does not begin as it should"))?)?;
    if found != version {
        return Err(Unreadable::Version(found));
    }
    let (checksum, body) = number(rest)?;
    if checksum == crc32fast::hash(body) { Ok(body) } else { Err(damaged("its checksum is wrong")) }
}

fn number(bytes: &[u8]) -> Result<(u32, &[u8]), Unreadable> {
    let (number, rest) = bytes.split_first_chunk().ok_or_else(|| damaged("it is cut short"))?;
    Ok((u32::from_be_bytes(*number), rest))
}

impl Checkpoint {
    fn without_reports(&self) -> v1::Checkpoint {
        let Snapshot { time, term, ledger: Ledger { first, sealed, open: _, accounts, books, gaps } } = &self.snapshot;
        v1::Checkpoint {
            time: time.0,
            term: *term,
            detection: Some(self.detection.to_wire()),
            first: first.as_ref().map(Slot::to_wire),
            sealed: sealed.to_wire(),
            open: Vec::new(),
            accounts: accounts.iter().map(write_account).collect(),
            books: write_all(books),
            gaps: gaps.iter().map(|(name, slot)| v1::Gap { name: name.clone(), last_slot: slot.to_wire() }).collect(),
        }
    }

    fn from_rest(checkpoint: v1::Checkpoint) -> Result<Self, Invalid> {
        let gap = |gap: v1::Gap| Ok((text(gap.name), Slot::from_wire(gap.last_slot)?));
        let ledger = Ledger {
            first: checkpoint.first.map(Slot::from_wire).transpose()?,
            sealed: Slot::from_wire(checkpoint.sealed)?,
            open: Default::default(),
            accounts: checkpoint.accounts.into_iter().map(read_account).collect::<Result<_, _>>()?,
            books: read_all::<Book>(checkpoint.books, Detection::MOST_MONITORS, "books")?,
            gaps: checkpoint.gaps.into_iter().map(gap).collect::<Result<_, Invalid>>()?,
        };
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

#[cfg(test)]
mod tests {
    use flowpick_detect::{FlowKey, LaneReport, Tally, Totals, Window};
    use flowpick_link::Reading;

    use super::*;

    /// Written by the first release. It is never made again.
    const VERSION_1: &[u8] = include_bytes!("../../tests/data/v1.checkpoint");

    fn example() -> Checkpoint {
        let detection = Detection {
            monitors: flowpick_detect::Monitor::standard(
                "src,dst/24/48,dport".parse().unwrap(),
                flowpick_detect::Unit::Packets,
                0.01,
                std::time::Duration::from_secs(60),
                5000,
            ),
            sample_budget: 500,
            rules: 64,
            rule_changes: 32,
            suspect_share: 0.004,
            ..Detection::default()
        };
        let (lane, slot) = (detection.lanes()[0], Slot(17_000_000_000));
        let key = |src: &str, dst: &str| {
            lane.key.rule_key(&FlowKey::new(src.parse().unwrap(), dst.parse().unwrap(), FlowKey::TCP, 1, 443))
        };
        let flows = vec![
            (key("198.18.0.1", "198.19.0.1"), Tally { sampled: 1.0, variance: 2.0, counted: 3.0, slack: 4.0 }),
            (key("2001:db8::1", "2001:db8:1::1"), Tally::count(500.0)),
        ];
        let totals = Totals { volume: 509.0, unseen: 5.0, unknown: 6.0, weight: 7.0, lag: 0.5, quiet: 0.0 };
        let traffic = LaneReport { lane, totals, flows };
        let mut book = Book::new(lane, Window::All);
        book.enter(slot, 5, &traffic);
        for part in book.parts.values_mut().map(Arc::make_mut) {
            (part.capacity, part.floor) = (100, 2.5);
            part.flows.values_mut().for_each(|kept| kept.evicted = 1.5);
        }
        let bookmark = Bookmark { readings: vec![Reading { cookie: 0xf10, packets: 500, bytes: 32_000 }] };
        let report =
            Report { slot: slot + 2, edition: 9, lanes: vec![traffic], missing: vec!["s3".into()], bookmark: None };
        let (name, usual, bookmark) = ("s1".to_owned(), vec![(lane, 400.0)], Some((slot, bookmark)));
        let ledger = Ledger {
            first: Some(slot),
            sealed: slot + 1,
            open: [(report.slot, [(Source::Group("rack".into()), Arc::new(report))].into())].into(),
            accounts: [(Source::Switch(1), Account { name, since: slot, latest: slot + 3, usual, bookmark })].into(),
            books: vec![book],
            gaps: [("s2".to_owned(), slot)].into(),
        };
        Checkpoint { snapshot: Snapshot { time: (slot + 4).start(), term: 3, ledger }, detection }
    }

    #[test]
    fn a_checkpoint_reads_back_as_it_was() {
        assert_eq!(Checkpoint::decode(&example().encode()), Ok(example()));
    }

    #[test]
    fn a_checkpoint_of_version_1_still_opens() {
        assert_eq!(Checkpoint::decode(VERSION_1), Ok(example()));
    }

    #[test]
    fn the_settings_of_the_first_release_still_open() {
        // It stored them in etcd as in a checkpoint's third field, after their version.
        #[derive(Message)]
        struct Holder {
            #[prost(bytes, tag = "3")]
            detection: Vec<u8>,
        }
        let Holder { detection } = Holder::decode(unframe(MAGIC, 1, VERSION_1).unwrap()).unwrap();
        let mut stored = vec![0x08, 1];
        prost::encoding::bytes::encode(2, &detection, &mut stored);
        assert_eq!(decode_settings(&stored), Ok(example().detection));
    }

    #[test]
    fn any_cut_or_flipped_bit_is_noticed() {
        for place in 0..VERSION_1.len() {
            assert!(Checkpoint::decode(&VERSION_1[..place]).is_err());
            let mut flipped = VERSION_1.to_vec();
            flipped[place] ^= 1 << (place % 8);
            assert!(Checkpoint::decode(&flipped).is_err());
        }
    }
}
