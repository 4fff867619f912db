//! What is deleted, and when.

use std::time::Duration;

use rusqlite::{Connection, params};

use super::PAGE_BYTES;
use crate::step::LENGTHS;

/// For how many seconds steps of each length are kept at most. Their sums outlive them.
const LIVES: [i64; 4] = [6 * 3600, 7 * 86_400, i64::MAX, i64::MAX];
/// Steps or events that one statement deletes, so that a new event never waits long.
const BATCH: i64 = 500;
const ROUNDS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Retention {
    pub age: Duration,
    /// Of the database and its log together.
    pub bytes: u64,
}

impl Retention {
    fn seconds(self) -> i64 {
        i64::try_from(self.age.as_secs()).unwrap_or(i64::MAX)
    }

    /// A step goes when its start is too old, so one that is nearly as long as the retention is of no use.
    pub(super) fn keeps_whole(self, length: i64) -> bool {
        length == LENGTHS[0] || length * 8 <= self.seconds()
    }

    /// Says whether all that was due has gone. Room is made only once the steps are `summed_up`, since a step that went
    /// sooner would be missing from its sums too.
    pub(super) fn enforce(self, connection: &Connection, now: i64, summed_up: bool) -> rusqlite::Result<bool> {
        let oldest = now.saturating_sub(self.seconds());
        let mut most = delete_events(connection, oldest.saturating_mul(1_000_000), BATCH)?;
        for (length, life) in LENGTHS.into_iter().zip(LIVES) {
            most = most.max(delete_steps(connection, length, oldest, false, BATCH)?);
            most = most.max(delete_steps(connection, length, now.saturating_sub(life), true, BATCH)?);
        }
        let fits = summed_up && self.make_room(connection)?;
        connection.execute("DELETE FROM series WHERE NOT EXISTS (SELECT 1 FROM steps WHERE series = series.id)", [])?;
        Ok(fits && most < BATCH as usize)
    }

    /// Deletes the oldest of whatever has the most rows. Short steps thus go first, and their sums stay.
    fn make_room(self, connection: &Connection) -> rusqlite::Result<bool> {
        let pages = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
        for _ in 0..ROUNDS {
            // The rest is for the log, and for growth until the next time.
            if (pages("page_count")? - pages("freelist_count")?) as u64 * PAGE_BYTES <= self.bytes / 5 * 4 {
                return Ok(true);
            }
            let mut kinds = connection.prepare_cached(
                "SELECT length, count(*), sum(flows + 1) AS size FROM steps GROUP BY length
                 UNION ALL SELECT NULL, count(*), count(*) FROM events ORDER BY size DESC",
            )?;
            let kinds: Vec<(Option<i64>, i64)> =
                kinds.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect::<Result<_, _>>()?;
            let mut deletions = kinds.into_iter().map(|(length, count)| match (length, (count / 10).clamp(1, BATCH)) {
                (Some(length), count) => delete_steps(connection, length, i64::MAX, false, count),
                (None, count) => delete_events(connection, i64::MAX, count),
            });
            if deletions.find(|deleted| !matches!(deleted, Ok(0))).transpose()?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Spares open episodes. A `cleared` goes no sooner than its `raised`, which would otherwise look open.
fn delete_events(connection: &Connection, before_micros: i64, count: i64) -> rusqlite::Result<usize> {
    let mut delete = connection.prepare_cached(
        "DELETE FROM events WHERE episode IN
         (SELECT episode FROM events WHERE micros < ? AND NOT raised ORDER BY micros LIMIT ?)",
    )?;
    delete.execute([before_micros, count])
}

fn delete_steps(
    connection: &Connection,
    length: i64,
    before: i64,
    summed: bool,
    count: i64,
) -> rusqlite::Result<usize> {
    let mut delete = connection.prepare_cached(
        "DELETE FROM steps WHERE id IN
         (SELECT id FROM steps WHERE length = ? AND start < ? AND summed >= ? ORDER BY start LIMIT ?)",
    )?;
    delete.execute(params![length, before, summed, count])
}

/// Gives free pages back to the file system, and empties the log unless a reader needs it.
pub(super) fn shrink(connection: &Connection) -> rusqlite::Result<()> {
    connection.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
    connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))
}
