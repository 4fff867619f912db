//! Events in the file.

use std::collections::HashSet;

use flowpick_alerts::Event;
use rusqlite::{Connection, Row, named_params, params};

use super::{Fault, Reader};
use crate::backlog::Held;
use crate::listing::micros;
use crate::{Cursor, EventQuery};

pub(super) fn write(connection: &Connection, events: &[Held], marks: &[String]) -> rusqlite::Result<()> {
    for Held { event, delivered, .. } in events {
        let body =
            serde_json::to_string(event).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?;
        let at = Cursor::at(event);
        let mut insert = connection.prepare_cached(
            "INSERT INTO events (id, micros, raised, monitor, episode, delivered, body) VALUES (?, ?, ?, ?, ?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET delivered = 1 WHERE excluded.delivered AND NOT delivered",
        )?;
        insert.execute(params![event.id, at.micros, at.raised, event.monitor, event.episode, delivered, body])?;
    }
    for id in marks {
        connection.prepare_cached("UPDATE events SET delivered = 1 WHERE id = ? AND NOT delivered")?.execute([id])?;
    }
    Ok(())
}

impl Reader {
    /// Newest first, and one more than the limit, to tell whether there is another page.
    pub(crate) fn events(&self, query: &EventQuery, skipped_episodes: &HashSet<String>) -> Result<Vec<Event>, Fault> {
        let table = if query.open { "open_events" } else { "events" };
        // Written out, the condition lets SQLite use the index of episodes.
        let episode = if query.episode.is_some() { "episode = :episode" } else { ":episode IS NULL" };
        let mut select = self.connection.prepare(&format!(
            "SELECT body FROM {table} WHERE micros BETWEEN :since AND :until AND {episode}
             AND (:monitor IS NULL OR monitor = :monitor) ORDER BY micros DESC, raised DESC, id DESC"
        ))?;
        let before = query.cursor.as_ref().map_or(i64::MAX, |cursor| cursor.micros);
        let mut rows = select.query(named_params! {
            ":since": query.since.map_or(i64::MIN, micros),
            ":until": query.until.map_or(i64::MAX, micros).min(before),
            ":episode": query.episode,
            ":monitor": query.monitor,
        })?;
        let mut events = Vec::new();
        while let Some(row) = rows.next()?.filter(|_| events.len() <= query.limit) {
            self.check_time()?;
            events.extend(read(row).filter(|event| query.admits(event) && !skipped_episodes.contains(&event.episode)));
        }
        Ok(events)
    }

    pub(crate) fn undelivered(&self, limit: usize) -> Result<Vec<Event>, Fault> {
        let mut select = self.connection.prepare("SELECT body FROM events WHERE NOT delivered ORDER BY micros DESC")?;
        let events = select.query_map([], |row| Ok(read(row)))?.take(limit).filter_map(Result::transpose);
        Ok(events.collect::<Result<_, _>>()?)
    }
}

/// One row that makes no sense does not hide the others.
fn read(row: &Row<'_>) -> Option<Event> {
    let body = row.get_ref(0).ok()?.as_bytes().ok()?;
    serde_json::from_slice(body).inspect_err(|error| tracing::debug!("a stored event cannot be read: {error}")).ok()
}
