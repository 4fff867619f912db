//! Rules and groups in the words of `ovs-ofctl dump-flows --no-stats` and `dump-groups`.
//!
//! `ovs-ofctl` reads the text back, unless it has a field that Open vSwitch lacks, or something unknown to the codec.

mod action;
mod matching;

use std::fmt::{self, Display, Formatter};

use crate::{Group, GroupKind, Rule, port};

const DEFAULT_PRIORITY: u16 = 0x8000;
const FLAGS: [&str; 5] = ["send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts", "no_byte_counts"];

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.cookie != 0 {
            write!(f, "cookie={:#x}, ", self.cookie)?;
        }
        let numbers =
            [("table", self.table.into()), ("idle_timeout", self.idle_timeout), ("hard_timeout", self.hard_timeout)];
        for (name, number) in numbers.into_iter().filter(|(_, number)| *number != 0) {
            write!(f, "{name}={number}, ")?;
        }
        for (_, flag) in FLAGS.iter().enumerate().filter(|(bit, _)| self.flags & 1 << bit != 0) {
            write!(f, "{flag} ")?;
        }
        match (self.priority, self.matches.is_any()) {
            (DEFAULT_PRIORITY, true) => {}
            (DEFAULT_PRIORITY, false) => write!(f, "{} ", self.matches)?,
            (priority, true) => write!(f, "priority={priority} ")?,
            (priority, false) => write!(f, "priority={priority},{} ", self.matches)?,
        }
        write!(f, "actions={}", list(&self.instructions))
    }
}

impl Display for Group {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let kind = ["all", "select", "indirect", "ff"][self.kind as usize];
        write!(f, "group_id={},type={kind}", self.id)?;
        for bucket in &self.buckets {
            f.write_str(",bucket=")?;
            if bucket.weight != u16::from(self.kind == GroupKind::Select) {
                write!(f, "weight:{},", bucket.weight)?;
            }
            if bucket.watch_port != port::ANY {
                write!(f, "watch_port:{},", port_name(bucket.watch_port))?;
            }
            if bucket.watch_group != Self::ANY {
                write!(f, "watch_group:{},", bucket.watch_group)?;
            }
            write!(f, "actions={}", list(&bucket.actions))?;
        }
        Ok(())
    }
}

fn join(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

fn list(actions: &[impl Display]) -> String {
    if actions.is_empty() { "drop".to_owned() } else { join(actions, ",") }
}

fn hex_bytes(bytes: &[u8], separator: &str) -> String {
    join(bytes.iter().map(|byte| format!("{byte:02x}")), separator)
}

/// As C's `%#x`, which gives zero no prefix.
fn hex(number: impl Into<u128>) -> String {
    match number.into() {
        0 => "0".to_owned(),
        number => format!("{number:#x}"),
    }
}

fn port_name(number: u32) -> String {
    let names = ["IN_PORT", "TABLE", "NORMAL", "FLOOD", "ALL", "CONTROLLER", "LOCAL", "ANY"];
    number.checked_sub(port::IN_PORT).map_or_else(|| number.to_string(), |index| names[index as usize].to_owned())
}
