//! The stored form of the added monitors.

use flowpick_detect::{AddedMonitor, Alerting, Detection, Monitor};
use flowpick_proto::v1;
use flowpick_proto::wire::Wire;
use prost::Message;

use crate::driver::format::{Unreadable, damaged, frame, unframe};
use crate::driver::packing::{pack, unpack};

const MAGIC: &[u8; 8] = b"FLOWPMON";
const VERSION: u32 = 1;

pub(super) fn encode(added: &[AddedMonitor]) -> Vec<u8> {
    let write = |AddedMonitor { monitor, given }: &AddedMonitor| v1::StoredMonitor {
        monitor: Some(monitor.to_wire()),
        alerting: Some(monitor.alerting.to_wire()),
        given: given.clone().into_iter().collect(),
    };
    pack(frame(MAGIC, VERSION, &v1::StoredMonitors { monitors: added.iter().map(write).collect() }.encode_to_vec()))
}

pub(super) fn decode(bytes: Option<&[u8]>) -> Result<Vec<AddedMonitor>, Unreadable> {
    let Some(bytes) = bytes else { return Ok(Vec::new()) };
    let bytes = unpack(bytes).map_err(damaged)?;
    let stored = v1::StoredMonitors::decode(unframe(MAGIC, VERSION, &bytes)?).map_err(damaged)?;
    if stored.monitors.len() > 2 * Detection::MOST_MONITORS {
        return Err(damaged("it has too many monitors"));
    }
    let read = |stored: v1::StoredMonitor| {
        let alerting = Alerting::required(stored.alerting, "a monitor's alerting")?;
        let monitor = Monitor { alerting, ..Monitor::required(stored.monitor, "a monitor")? };
        Ok(AddedMonitor { monitor, given: stored.given.into_iter().collect() })
    };
    stored.monitors.into_iter().map(read).collect()
}
