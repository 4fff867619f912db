//! The added monitors of a root without etcd. Everything here blocks.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

pub(super) const NAME: &str = "monitors";

pub(super) fn read(path: &Path) -> io::Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        read => read.map(Some),
    }
}

/// Replaces the file in one step if it still holds `old`, and says whether it did. Processes may share a folder.
pub(super) fn swap(path: &Path, old: Option<&[u8]>, new: &[u8]) -> io::Result<bool> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let folder = File::open(folder)?;
    folder.lock()?;
    if read(path)?.as_deref() != old {
        return Ok(false);
    }
    let draft = path.with_added_extension("draft");
    let write = || {
        // Webhooks are secrets.
        let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(new)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))?;
    folder.sync_all().map(|()| true)
}
