//! Views, charts and events as CSV (RFC 4180).

use std::time::{Duration, SystemTime};

use flowpick_alerts::Event;
use flowpick_detect::{FlowView, KeyFields, View};

use crate::Chart;

const KEY: &str = "src,dst,proto,sport,dport";
const FLOW: &str = "estimate,low,high,large,counted,enters";
/// The last second of the year 9999, after which RFC 3339 has no spelling.
const END_OF_TIME: f64 = 253_402_300_799.0;

/// One row for each flow.
pub fn view(view: &View) -> Vec<u8> {
    let rows = view.flows.iter().map(|listed| {
        let front = vec![time(view.start), time(view.end), text(&view.monitor), view.unit.to_string()];
        let back = vec![view.total.to_string(), view.threshold.to_string(), view.complete.to_string()];
        [front, key(&listed.key), flow(listed), back].concat()
    });
    table(Some(&format!("start,end,monitor,unit,{KEY},{FLOW},total,threshold,complete")), rows)
}

/// For each step that has data, a row for each flow and one for the rest. Their rates add up to the total.
pub fn chart(chart: &Chart) -> Vec<u8> {
    let steps = chart.complete.iter().enumerate().filter_map(|(at, complete)| Some((at, (*complete)?)));
    let rows = steps.flat_map(|(at, complete)| {
        let row = move |kind: &str, fields: &KeyFields, rates: [Option<f64>; 3], enters: &[String]| {
            let (start, seconds) = (time(chart.times[at] as f64), chart.covered[at].to_string());
            let front = vec![start, seconds, text(&chart.monitor), chart.unit.to_string(), kind.to_owned()];
            [front, key(fields), rates.map(optional).into(), vec![names(enters), complete.to_string()]].concat()
        };
        let flows = chart.flows.iter();
        flows
            .map(move |flow| row("flow", &flow.key, [flow.rates[at], flow.lows[at], flow.highs[at]], &flow.enters))
            .chain([row("other", &KeyFields::default(), [chart.other[at], None, None], &[])])
    });
    table(Some(&format!("time,seconds,monitor,unit,kind,{KEY},rate,low,high,enters,complete")), rows)
}

/// One row for each event. Only the first part of a download has the `header`.
pub fn events(events: &[Event], header: bool) -> Vec<u8> {
    let rows = events.iter().map(|event| {
        let front = vec![time(event.time), event.event.to_string(), text(&event.monitor), event.unit.to_string()];
        let measure = vec![event.threshold.to_string(), event.window.to_string(), optional(event.reason)];
        [front, key(&event.flow.key), flow(&event.flow), measure, vec![text(&event.id), text(&event.episode)]].concat()
    });
    let columns = format!("time,event,monitor,unit,{KEY},{FLOW},threshold,window,reason,id,episode");
    table(header.then_some(&columns), rows)
}

fn table(header: Option<&str>, rows: impl Iterator<Item = Vec<String>>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    for row in header.map(|header| header.split(',').map(str::to_owned).collect()).into_iter().chain(rows) {
        writer.write_record(row).expect("rows of one length go into memory");
    }
    writer.into_inner().expect("memory takes all")
}

fn key(key: &KeyFields) -> Vec<String> {
    let address = |field: &Option<String>| optional(field.as_deref().map(text));
    vec![address(&key.src), address(&key.dst), optional(key.proto), optional(key.sport), optional(key.dport)]
}

fn flow(flow: &FlowView) -> Vec<String> {
    let mut cells = Vec::from([flow.estimate, flow.low, flow.high].map(|volume| volume.to_string()));
    cells.extend([flow.large.to_string(), flow.counted.to_string(), names(&flow.enters)]);
    cells
}

fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn names(names: &[String]) -> String {
    text(&names.join(" "))
}

/// Puts an apostrophe before what a spreadsheet would take for a formula. In some countries it parts cells at each
/// semicolon.
fn text(text: &str) -> String {
    let defuse = |cell: &str| {
        let is_formula = cell.starts_with(['\t', '\r', '\n'])
            || cell.trim_start().trim_start_matches('"').starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        if is_formula { format!("'{cell}") } else { cell.to_owned() }
    };
    text.split(';').map(defuse).collect::<Vec<_>>().join(";")
}

fn time(seconds: f64) -> String {
    let millis = (seconds.clamp(0.0, END_OF_TIME) * 1e3).round() as u64;
    humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + Duration::from_millis(millis)).to_string()
}
