//! The history through its public face, on real files.

mod charts;
mod events;
mod faults;

use std::path::Path;
use std::time::{Duration, SystemTime};

use flowpick_alerts::{Change, Event};
use flowpick_detect::{Unit, View};
use flowpick_history::{Chart, ChartQuery, EventQuery, FlowFilter, History, Options, Retention, Series, Step};
use serde_json::{Value, json};

const AMPLE: Retention = Retention { age: Duration::from_secs(100 * 365 * 86_400), bytes: 1 << 30 };

fn open(folder: &Path, owner: &str, retention: Retention) -> History {
    History::start(Options { folder: Some(folder.to_owned()), owner: owner.to_owned(), retention })
}

fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().expect("a clock").as_secs() as i64
}

fn flow(dst: &str, estimate: u64) -> Value {
    json!({"key": {"dst": dst}, "estimate": estimate, "low": estimate / 2, "high": estimate * 2, "large": true,
           "counted": true, "enters": ["s1"]})
}

fn event(episode: usize, change: Change, time: i64, dst: &str) -> Event {
    let event = json!({"id": format!("{episode}-{change}"), "event": change, "monitor": "victims", "time": time,
        "flow": flow(dst, 5000), "episode": episode.to_string(), "unit": "bytes", "threshold": 4000, "window": 2.0});
    serde_json::from_value(event).expect("an event")
}

fn raised(episode: usize) -> Event {
    event(episode, Change::Raised, now(), "198.19.0.0/24")
}

async fn ids(history: &History) -> Vec<String> {
    let page = history.events(EventQuery { limit: 10_000, ..EventQuery::default() }).await.expect("a page");
    let mut ids: Vec<String> = page.events.into_iter().map(|event| event.id).collect();
    ids.sort();
    ids
}

fn view(start: i64, total: u64, flows: &[Value]) -> View {
    let view = json!({"type": "flows", "monitor": "victims", "unit": "bytes", "start": start, "end": start + 5,
        "total": total, "threshold": 1, "complete": true, "flows": flows});
    serde_json::from_value(view).expect("a view")
}

fn series(unit: Unit) -> Series {
    Series { monitor: "victims".into(), key: "dst/24".into(), unit }
}

/// A flow that is not listed may have had 10.
fn record(history: &History, start: i64, total: u64, flows: &[Value]) {
    history.record(series(Unit::Bytes), Step::of(view(start, total, flows), 5.0, 10));
}

fn query(since: i64, until: i64, step: u32) -> ChartQuery {
    let (since, until, flows) = (since as f64, until as f64, FlowFilter::default());
    ChartQuery { monitor: "victims".into(), key: None, unit: None, current: None, since, until, step, top: 10, flows }
}

async fn chart(history: &History, query: ChartQuery) -> Chart {
    history.chart(query).await.expect("an answer").expect("a known monitor")
}

async fn wait_until(what: &str, holds: impl AsyncFn() -> bool) {
    let poll = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), poll).await.expect(what);
}

fn count(folder: &Path, sql: &str) -> i64 {
    let connection = rusqlite::Connection::open(folder.join("history.sqlite")).expect("the file opens");
    connection.query_row(sql, [], |row| row.get(0)).expect("a number")
}
