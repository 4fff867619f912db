//! Steps in the file, and their summing up into longer ones.
//!
//! A step is `summed` once it has been added to the next longer one. So the steps of one length, with the shorter ones
//! that are not yet summed, hold all traffic exactly once.

use rusqlite::{Connection, OptionalExtension, Row, params};

use crate::step::{LENGTHS, Volume, floor};
use crate::{Series, Step};

/// For how long after its end a step may be replaced, because reports came late.
const SETTLING_SECONDS: i64 = 90;
/// Steps of one length that are summed up in one transaction.
const BATCH: usize = 256;
pub(super) const COLUMNS: &str = "id, start, covered, total, unlisted, complete";

pub(super) fn record(connection: &Connection, series: &Series, step: &Step) -> rusqlite::Result<()> {
    let names = params![series.monitor, series.key, series.unit.to_string()];
    connection.prepare_cached("INSERT OR IGNORE INTO series (monitor, key, unit) VALUES (?, ?, ?)")?.execute(names)?;
    let series: i64 = connection
        .prepare_cached("SELECT id FROM series WHERE monitor = ? AND key = ? AND unit = ?")?
        .query_row(names, |row| row.get(0))?;
    let stays = connection
        .prepare_cached(
            "SELECT 1 FROM steps WHERE series = ? AND length = ? AND start = ?
             AND (summed OR (complete, covered) > (?, ?))",
        )?
        .exists(params![series, LENGTHS[0], step.start, step.complete, step.covered])?;
    if stays { Ok(()) } else { replace(connection, series, LENGTHS[0], step, false) }
}

/// Says whether all that was due has been summed up.
pub(super) fn sum_up(connection: &Connection, now: i64) -> rusqlite::Result<bool> {
    for (&short, &long) in LENGTHS.iter().zip(&LENGTHS[1..]) {
        let due: Vec<(i64, Step)> = connection
            .prepare_cached(&format!(
                "SELECT {COLUMNS}, series FROM steps WHERE length = ? AND start < ? AND NOT summed
                 ORDER BY series, start LIMIT ?"
            ))?
            .query_map(params![short, floor(now - SETTLING_SECONDS, long), BATCH as i64], |row| {
                Ok((row.get("series")?, read(connection, row)?))
            })?
            .collect::<Result<_, _>>()?;
        for parts in due.chunk_by(|a, b| a.0 == b.0 && floor(a.1.start, long) == floor(b.1.start, long)) {
            let (series, mut sum) = (parts[0].0, Step::empty(floor(parts[0].1.start, long)));
            for (_, part) in parts {
                sum.add(part);
                connection
                    .prepare_cached("UPDATE steps SET summed = 1 WHERE series = ? AND length = ? AND start = ?")?
                    .execute([series, short, part.start])?;
            }
            add(connection, series, long, sum)?;
        }
        if due.len() == BATCH {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Adds to the step of `length` that holds `part`. If that one was summed up already, its sum gets the part too.
fn add(connection: &Connection, series: i64, length: i64, part: Step) -> rusqlite::Result<()> {
    let start = floor(part.start, length);
    let (mut sum, summed) = connection
        .prepare_cached(&format!("SELECT {COLUMNS}, summed FROM steps WHERE series = ? AND length = ? AND start = ?"))?
        .query_row([series, length, start], |row| Ok((read(connection, row)?, row.get("summed")?)))
        .optional()?
        .unwrap_or((Step::empty(start), false));
    sum.add(&part);
    sum.keep_largest();
    replace(connection, series, length, &sum, summed)?;
    match LENGTHS.into_iter().find(|longer| *longer > length) {
        Some(longer) if summed => add(connection, series, longer, part),
        _ => Ok(()),
    }
}

fn replace(connection: &Connection, series: i64, length: i64, step: &Step, summed: bool) -> rusqlite::Result<()> {
    let Step { start, covered, total, unlisted, complete, flows } = step;
    connection
        .prepare_cached("DELETE FROM steps WHERE series = ? AND length = ? AND start = ?")?
        .execute([series, length, *start])?;
    let id = connection
        .prepare_cached(
            "INSERT INTO steps (series, length, start, covered, total, unlisted, complete, flows, summed)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )?
        .insert(params![series, length, start, covered, total, unlisted, complete, flows.len() as i64, summed])?;
    let mut insert = connection.prepare_cached("INSERT INTO flows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    for ((key, Volume { estimate, low, high, enters }), number) in flows.iter().zip(0_i64..) {
        let enters = serde_json::json!(enters).to_string();
        insert.execute(params![
            id, number, key.src, key.dst, key.proto, key.sport, key.dport, estimate, low, high, enters
        ])?;
    }
    Ok(())
}

/// The step of a row that begins with [`COLUMNS`].
pub(super) fn read(connection: &Connection, row: &Row<'_>) -> rusqlite::Result<Step> {
    let mut select = connection.prepare_cached(
        "SELECT src, dst, proto, sport, dport, estimate, low, high, enters FROM flows WHERE step = ?",
    )?;
    let flows = select.query_map([row.get::<_, i64>(0)?], |flow| {
        let (src, dst, proto, sport, dport) = (flow.get(0)?, flow.get(1)?, flow.get(2)?, flow.get(3)?, flow.get(4)?);
        let enters = serde_json::from_str(&flow.get::<_, String>(8)?).unwrap_or_default();
        let volume = Volume { estimate: flow.get(5)?, low: flow.get(6)?, high: flow.get(7)?, enters };
        Ok((flowpick_detect::KeyFields { src, dst, proto, sport, dport }, volume))
    })?;
    Ok(Step {
        start: row.get(1)?,
        covered: row.get(2)?,
        total: row.get(3)?,
        unlisted: row.get(4)?,
        complete: row.get(5)?,
        flows: flows.collect::<Result<_, _>>()?,
    })
}
