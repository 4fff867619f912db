//! A view as a table.

use flowpick_detect::{FlowView, KeyFields, View};

use crate::table::{Column, Table};
use crate::text::{notice, wrap};
use crate::units::{moment, percent, plural, rate, span, volume};

/// Below this width a flow's state is given in letters, so that 80 columns still have room for its bounds.
const ROOMY: usize = 100;

/// A heading, what the view lacks, and a row for each flow, in at most `width` columns.
pub fn view_table(view: &View, width: usize) -> String {
    let (unit, seconds) = (view.unit, view.end - view.start);
    let large = view.flows.iter().filter(|flow| flow.large).count();
    let mut text = wrap("", &format!("{}: the {} up to {} UTC", view.monitor, span(seconds), moment(view.end)), width);
    let total = match view.total {
        0 => "no traffic".to_owned(),
        total => {
            let speed =
                if seconds > 0.0 { format!(" ({})", rate(total as f64 / seconds, unit)) } else { String::new() };
            let large = plural(large as u64, "large flow");
            format!(
                "{} in all{speed}; {large}, with the threshold at {}",
                volume(total, unit),
                volume(view.threshold, unit)
            )
        }
    };
    text += &wrap("", &total, width);
    for gap in gaps(view) {
        text += &notice(&gap, width);
    }
    if view.flows.is_empty() {
        return text;
    }

    let terse = width < ROOMY;
    let mut table = Table::new([
        Column::text("FLOW"),
        Column::number("RATE").spare(3),
        Column::number("VOLUME"),
        Column::number("SHARE").spare(4),
        Column::number("BOUNDS").spare(6),
        Column::number("±").spare(2),
        Column::text(if terse { "LC" } else { "STATE" }).spare(1),
        Column::text("ENTERS").spare(5),
    ]);
    for flow in &view.flows {
        table.row([
            flow_name(&flow.key),
            if seconds > 0.0 { rate(flow.estimate as f64 / seconds, unit) } else { String::new() },
            volume(flow.estimate, unit),
            percent(flow.estimate as f64 / view.total as f64),
            format!("{} – {:>7}", volume(flow.low, unit), volume(flow.high, unit)),
            margin(flow),
            state(flow, terse),
            flow.enters.join(","),
        ]);
    }
    let legend = if terse { wrap("", "L: large. C: has a count rule.", width) } else { String::new() };
    text + "\n" + &table.render(width) + &legend
}

fn gaps(view: &View) -> Vec<String> {
    let mut gaps = Vec::new();
    if !view.missing.is_empty() {
        gaps.push(format!("incomplete: data from {} is missing", view.missing.join(", ")));
    } else if !view.complete {
        gaps.push("incomplete: a switch's data is missing".to_owned());
    }
    if !view.gaps.is_empty() {
        gaps.push(format!("some earlier data from {} never came; the bounds allow for it", view.gaps.join(", ")));
    }
    if view.unseen > 0 {
        let (volume, share) = (volume(view.unseen, view.unit), percent(view.unseen as f64 / view.total as f64));
        gaps.push(format!("{volume} ({share}) is in no flow: its samples were lost, or the sampler cannot see it"));
    }
    gaps
}

/// The distance to the farther bound.
fn margin(flow: &FlowView) -> String {
    let distance = flow.estimate.abs_diff(flow.low).max(flow.estimate.abs_diff(flow.high));
    match distance as f64 / flow.estimate as f64 {
        _ if distance == 0 => "0%".to_owned(),
        margin @ ..0.099 => format!("{:.1}%", (margin * 1000.0).ceil() / 10.0),
        margin @ ..9.99 => format!("{:.0}%", margin * 100.0),
        _ => ">999%".to_owned(),
    }
}

fn state(flow: &FlowView, terse: bool) -> String {
    let (large, counted) = if terse { ("L", "C") } else { ("large ", "counted") };
    let word = |holds: bool, word: &str| if holds { word.to_owned() } else { " ".repeat(word.len()) };
    (word(flow.large, large) + &word(flow.counted, counted)).trim_end().to_owned()
}

/// `tcp 198.18.3.7:40112 → 198.19.0.9:443`, with `*` for an address that is not in the key.
pub fn flow_name(key: &KeyFields) -> String {
    let portless = key.proto.is_some_and(|proto| !flowpick_detect::FlowKey::has_ports(proto));
    let end = |address: &Option<String>, port: Option<u16>| {
        let address = address.as_deref().unwrap_or("*");
        match port.filter(|_| !portless) {
            Some(port) if address.contains(':') => format!("[{address}]:{port}"),
            Some(port) => format!("{address}:{port}"),
            None => address.to_owned(),
        }
    };
    let ends = format!("{} → {}", end(&key.src, key.sport), end(&key.dst, key.dport));
    let protocol = match key.proto {
        None => return ends,
        Some(1) => "icmp",
        Some(2) => "igmp",
        Some(6) => "tcp",
        Some(17) => "udp",
        Some(47) => "gre",
        Some(50) => "esp",
        Some(58) => "icmp6",
        Some(89) => "ospf",
        Some(132) => "sctp",
        Some(number) => &format!("proto-{number}"),
    };
    format!("{protocol} {ends}")
}
