//! A connection for one query, and the choice of the steps for a chart.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::{Connection, OpenFlags, named_params, params};

use super::{Fault, Retention, steps};
use crate::chart::Axis;
use crate::step::LENGTHS;
use crate::{Chart, ChartQuery, Definition, Series};

#[derive(Debug)]
pub(crate) struct Reader {
    pub(super) connection: Connection,
    deadline: Instant,
}

impl Reader {
    /// All that it reads is of one moment.
    pub(crate) fn open(path: &Path, patience: Duration) -> Result<Self, Fault> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        connection.execute_batch("BEGIN")?;
        Ok(Self { connection, deadline: Instant::now() + patience })
    }

    pub(super) fn check_time(&self) -> Result<(), Fault> {
        if Instant::now() < self.deadline { Ok(()) } else { Err(Fault::TooSlow) }
    }

    pub(crate) fn chart(&self, query: &ChartQuery, retention: Retention) -> Result<Option<Chart>, Fault> {
        let known = self.definitions(&query.monitor)?;
        let in_range = |it: &Definition| (it.start as f64) < query.until && it.end as f64 > query.since;
        let is_wanted = |key: &String, unit| {
            query.key.as_ref().is_none_or(|wanted| wanted == key) && query.unit.is_none_or(|wanted| wanted == unit)
        };
        let wanted = || known.iter().filter(|(_, it)| is_wanted(&it.key, it.unit));
        let stored = |(id, it): &(i64, Definition)| {
            (Some(*id), Series { monitor: query.monitor.clone(), key: it.key.clone(), unit: it.unit })
        };
        let current = query.current.clone().filter(|it| is_wanted(&it.key, it.unit)).map(|series| (None, series));
        let chosen = wanted().find(|(_, it)| in_range(it)).map(stored).or(current).or(wanted().next().map(stored));
        let Some((id, series)) = chosen else { return Ok(None) };

        let length = self.length_for(id, query, retention)?;
        let axis = Axis::new(query, length);
        let chart = Chart::draw(query, series, axis, |visit| {
            let mut select = self.connection.prepare_cached(&format!(
                "SELECT {} FROM steps WHERE series = ? AND length = ? AND start >= ? AND start < ?
                 AND (length = ? OR NOT summed)",
                steps::COLUMNS
            ))?;
            for part in LENGTHS.into_iter().filter(|part| *part <= length) {
                let mut rows = select.query(params![id, part, axis.start, axis.end, length])?;
                while let Some(row) = rows.next()? {
                    self.check_time()?;
                    visit(steps::read(&self.connection, row)?);
                }
            }
            Ok::<_, Fault>(())
        })?;
        Ok(Some(Chart { definitions: known.into_iter().map(|(_, it)| it).filter(in_range).collect(), ..chart }))
    }

    /// The latest first.
    fn definitions(&self, monitor: &str) -> Result<Vec<(i64, Definition)>, Fault> {
        let mut select = self.connection.prepare(
            "SELECT series.id, key, unit, min(start), max(start + length) FROM series JOIN steps ON series = series.id
             WHERE monitor = ? GROUP BY series.id ORDER BY max(start) DESC, series.id DESC",
        )?;
        let rows = select.query_map([monitor], |row| {
            let (id, key, start, end) = (row.get(0)?, row.get(1)?, row.get(3)?, row.get(4)?);
            Ok(row.get::<_, String>(2)?.parse().ok().map(|unit| (id, Definition { key, unit, start, end })))
        })?;
        Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
    }

    /// The longest stored steps that fit the query's. If those no longer reach back far enough, longer ones.
    fn length_for(&self, series: Option<i64>, query: &ChartQuery, retention: Retention) -> Result<i64, Fault> {
        let usable = || LENGTHS.into_iter().filter(|length| retention.keeps_whole(*length));
        let fitting = usable().rfind(|length| i64::from(query.step) % length == 0).unwrap_or(LENGTHS[0]);
        let mut reach_further = self.connection.prepare(
            "SELECT 1 FROM steps WHERE series = :series AND length > :length AND start + length > :since
             AND start < :until AND start + length <= coalesce(
                 (SELECT min(start) FROM steps WHERE series = :series AND length = :length), start + length)",
        )?;
        let mut chosen = fitting;
        for length in usable().filter(|length| *length >= fitting) {
            chosen = length;
            let range =
                named_params! {":series": series, ":length": length, ":since": query.since, ":until": query.until};
            if !reach_further.exists(range)? {
                break;
            }
        }
        Ok(chosen)
    }
}
