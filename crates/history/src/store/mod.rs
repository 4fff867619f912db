//! The SQLite file. Everything here blocks.

mod claim;
mod events;
mod fault;
mod reader;
mod retention;
mod schema;
mod steps;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, io};

pub(crate) use claim::Claim;
use claim::{SUFFIXES, beside};
pub(crate) use fault::Fault;
pub(crate) use reader::Reader;
pub use retention::Retention;
use rusqlite::{Connection, OpenFlags};

use crate::backlog::Batch;

/// Alerts wait for the opening, so a larger file is read whole only once there is cause for doubt.
const ALWAYS_CHECKED_BYTES: u64 = 32 << 20;
const LOCK_PATIENCE: Duration = Duration::from_millis(100);
const PAGE_BYTES: u64 = 4096;

/// The one connection that writes.
#[derive(Debug)]
pub(crate) struct Store {
    connection: Connection,
    path: PathBuf,
    retention: Retention,
    /// The files as this connection left them.
    stamp: Stamp,
    /// The database's size when it was last tidied.
    tidied_bytes: u64,
    pub is_new: bool,
}

#[derive(Debug, PartialEq)]
struct Stamp {
    inodes: [Option<u64>; 3],
    bytes: u64,
    modified: Option<SystemTime>,
}

impl Stamp {
    fn of(path: &Path) -> Self {
        let files = SUFFIXES.map(|suffix| fs::metadata(beside(path, suffix)).ok());
        Self {
            bytes: files[0].as_ref().map_or(0, fs::Metadata::len),
            modified: files[0].as_ref().and_then(|file| file.modified().ok()),
            inodes: files.map(|file| file.map(|file| file.ino())),
        }
    }
}

impl Store {
    pub(crate) fn open(path: &Path, retention: Retention, doubted: bool) -> Result<Self, Fault> {
        // SQLite would make it readable by all. Its other files take their mode from this one.
        match claim::private().create_new(true).open(path) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error.into()),
            made => drop(made),
        }
        let mut connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(LOCK_PATIENCE)?;
        let is_new = schema::version(&connection, schema::MIGRATIONS)? == 0;
        if doubted || Stamp::of(path).bytes <= ALWAYS_CHECKED_BYTES {
            let finding: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
            if finding != "ok" {
                return Err(Fault::Damaged(finding.lines().last().unwrap_or_default().to_owned()));
            }
        }
        if is_new {
            connection.pragma_update(None, "auto_vacuum", "incremental")?;
        }
        let log_pages = (retention.bytes / 16 / PAGE_BYTES).clamp(1, 1000) as i64;
        connection.pragma_update(None, "journal_mode", "wal")?;
        connection.pragma_update(None, "synchronous", "full")?;
        connection.pragma_update(None, "foreign_keys", true)?;
        connection.pragma_update(None, "wal_autocheckpoint", log_pages)?;
        connection.pragma_update(None, "journal_size_limit", log_pages * PAGE_BYTES as i64)?;
        schema::migrate(&mut connection, schema::MIGRATIONS)?;
        Ok(Self { connection, path: path.to_owned(), retention, stamp: Stamp::of(path), tidied_bytes: 0, is_new })
    }

    /// Whether something else has deleted, replaced or written to the files. SQLite would go on from its cache.
    pub(crate) fn is_disturbed(&self) -> bool {
        Stamp::of(&self.path) != self.stamp
    }

    /// Gives the path if the file was deleted.
    pub(crate) fn close(self) -> Option<PathBuf> {
        let inode = Stamp::of(&self.path).inodes[0];
        drop(self.connection);
        // The log of a file that has gone must not be applied to the one that takes its place.
        for (index, suffix) in SUFFIXES.iter().enumerate().skip(1).filter(|_| inode != self.stamp.inodes[0]) {
            if Stamp::of(&self.path).inodes[index] == self.stamp.inodes[index] {
                let _ = fs::remove_file(beside(&self.path, suffix));
            }
        }
        inode.is_none().then_some(self.path)
    }

    pub(crate) fn write(&mut self, batch: &Batch) -> Result<(), Fault> {
        self.change(|connection| {
            let transaction = connection.transaction()?;
            events::write(&transaction, &batch.events, &batch.marks)?;
            batch.steps.iter().try_for_each(|(series, step)| steps::record(&transaction, series, step))?;
            transaction.commit()
        })
    }

    /// Sums up steps, and enforces the retention. It does a bounded part, and says whether that was all.
    pub(crate) fn tidy(&mut self, now: i64) -> Result<bool, Fault> {
        let retention = self.retention;
        let done = self.change(|connection| {
            let transaction = connection.transaction()?;
            let summed_up = steps::sum_up(&transaction, now)?;
            let done = retention.enforce(&transaction, now, summed_up)?;
            transaction.commit()?;
            retention::shrink(connection).map(|()| done)
        })?;
        self.tidied_bytes = self.bytes();
        Ok(done)
    }

    /// Open episodes may hold the size above the limit, so it also takes growth to make this true.
    pub(crate) fn is_outgrowing(&self) -> bool {
        self.bytes() > self.retention.bytes.max(self.tidied_bytes + self.retention.bytes / 16)
    }

    pub(crate) fn bytes(&self) -> u64 {
        SUFFIXES.iter().filter_map(|suffix| fs::metadata(beside(&self.path, suffix)).ok()).map(|file| file.len()).sum()
    }

    fn change<T>(&mut self, change: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> Result<T, Fault> {
        let outcome = change(&mut self.connection);
        self.stamp = Stamp { inodes: self.stamp.inodes, ..Stamp::of(&self.path) };
        Ok(outcome?)
    }
}
