//! Files that a running process may read at any moment.

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown, lchown};
use std::path::Path;

use crate::Error;

pub(super) const SECRET: u32 = 0o600;
pub(super) const PUBLIC: u32 = 0o644;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Owner {
    pub user: u32,
    pub group: Option<u32>,
}

pub(super) fn failed(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| {
        Error::new(format!("cannot write {}: {cause}", path.display()))
            .with_help("choose a folder that this user may write; only root can use --owner")
    }
}

pub(super) fn make_folder(folder: &Path, owner: Option<Owner>) -> Result<(), Error> {
    fs::create_dir_all(folder).map_err(failed(folder))?;
    // The folder stays this user's, so that its holder cannot plant links in it. The holder must get in, though.
    owner.map_or(Ok(()), |_| fs::set_permissions(folder, Permissions::from_mode(0o755)).map_err(failed(folder)))
}

pub(super) fn give(path: &Path, owner: Option<Owner>) -> Result<(), Error> {
    owner.map_or(Ok(()), |owner| lchown(path, Some(owner.user), owner.group).map_err(failed(path)))
}

/// In one step, and only if the text differs. Without `owner`, the file keeps the one that it has.
pub(super) fn replace(path: &Path, text: &str, mode: u32, owner: Option<Owner>) -> Result<(), Error> {
    if fs::read(path).is_ok_and(|present| present == text.as_bytes()) {
        return give(path, owner);
    }
    let draft = path.with_added_extension("new");
    let write = || {
        let _ = fs::remove_file(&draft);
        let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)?;
        file.set_permissions(Permissions::from_mode(mode))?;
        if let Some(owner) = owner {
            fchown(&file, Some(owner.user), owner.group)?;
        } else if let Ok(before) = path.metadata() {
            fchown(&file, Some(before.uid()), Some(before.gid()))?;
        }
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft))).map_err(failed(path))
}
