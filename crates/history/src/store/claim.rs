//! Gives each process that shares a folder a file of its own.
//!
//! Two processes may watch different networks under the same monitors' names, so their rows must not mix. And with a
//! single writer, nobody else is left writing to a file that was set aside.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

const MOST_FILES: u32 = 64;
/// A process that restarts may find that the last one is still closing the file.
const ATTEMPTS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(200);
/// The database, and the files that SQLite keeps beside it.
pub(super) const SUFFIXES: [&str; 3] = ["", "-wal", "-shm"];

#[derive(Debug)]
pub(crate) struct Claim {
    /// Of the database.
    pub path: PathBuf,
    lock: File,
}

impl Claim {
    /// The file that `owner` had before, or else the first that no running process has.
    pub(crate) fn take(folder: &Path, owner: &str) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let paths = (1..=MOST_FILES).map(|number| match number {
            1 => folder.join("history.sqlite"),
            _ => folder.join(format!("history-{number}.sqlite")),
        });
        let is_own = |path: &PathBuf| fs::read(lock_path(path)).is_ok_and(|name| name == owner.as_bytes());
        let own: Vec<PathBuf> = paths.clone().filter(is_own).collect();
        for _ in (0..ATTEMPTS).filter(|_| !own.is_empty()) {
            if let Some(claim) = own.iter().find_map(|path| Self::lock(path).transpose()) {
                return claim;
            }
            std::thread::sleep(PAUSE);
        }
        let taken = || io::Error::other(format!("{MOST_FILES} other processes use the folder"));
        let mut claim = paths.into_iter().find_map(|path| Self::lock(&path).transpose()).ok_or_else(taken)??;
        // The name only guides the next start, and a full disk must not keep the file from being read.
        let _ = claim.lock.set_len(0).and_then(|()| claim.lock.write_all(owner.as_bytes()));
        Ok(claim)
    }

    fn lock(path: &Path) -> io::Result<Option<Self>> {
        let lock = private().create(true).truncate(false).open(lock_path(path))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(Self { path: path.to_owned(), lock })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// False once the lock file, or the whole folder, has been deleted or moved.
    pub(crate) fn holds(&self) -> bool {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        fs::metadata(lock_path(&self.path)).map(identity).ok() == self.lock.metadata().map(identity).ok()
    }

    /// Moves the database to a name that nothing has.
    pub(crate) fn set_aside(&self, seconds: u64) -> io::Result<PathBuf> {
        let mut names = (seconds..).map(|number| self.path.with_added_extension(format!("set-aside-{number}")));
        let aside = names.find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
        for suffix in SUFFIXES.into_iter().rev() {
            match fs::rename(beside(&self.path, suffix), beside(&aside, suffix)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(aside)
    }
}

pub(super) fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    options
}

pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn lock_path(path: &Path) -> PathBuf {
    path.with_extension("lock")
}
