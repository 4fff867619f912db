//! A root replica's checkpoint file. Everything here blocks.

use std::cmp::Reverse;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::format::Checkpoint;

const SUFFIX: &str = ".checkpoint";
/// A replica whose address changes at each start leaves a file behind each time. This many are kept.
const KEPT_OTHERS: usize = 16;

#[derive(Debug)]
pub(super) struct CheckpointFile {
    folder: PathBuf,
    group: String,
    path: PathBuf,
    /// The file could be neither read nor moved, and so must not be written.
    untouchable: bool,
    reading_problem: Option<String>,
    writing_problem: Option<String>,
}

impl CheckpointFile {
    pub(super) fn new(folder: &Path, group: &str, address: &str) -> Self {
        Self {
            folder: folder.to_owned(),
            group: group.to_owned(),
            path: folder.join(format!("{group}@{address}{SUFFIX}")),
            untouchable: false,
            reading_problem: None,
            writing_problem: None,
        }
    }

    pub(super) fn problems(&self) -> Vec<String> {
        self.reading_problem.iter().chain(&self.writing_problem).cloned().collect()
    }

    /// This replica's checkpoint, or else the newest that its group left here under another address.
    pub(super) fn load(&mut self) -> Option<(PathBuf, Checkpoint)> {
        let others = self.others();
        for stale in others.iter().skip(KEPT_OTHERS).filter(|path| matches!(read(path), Ok(Some(_)))) {
            let _ = fs::remove_file(stale);
        }
        match read(&self.path) {
            Ok(Some(checkpoint)) => return Some((self.path.clone(), checkpoint)),
            Ok(None) => {}
            Err(cause) => self.set_aside(&cause),
        }
        others.into_iter().find_map(|path| Some((path.clone(), read(&path).ok()??)))
    }

    /// Replaces the file in one step. After a failure, the earlier checkpoint is still there.
    pub(super) fn save(&mut self, bytes: &[u8]) {
        if self.untouchable {
            return;
        }
        let draft = self.path.with_added_extension("draft");
        let problem = self.write(&draft, bytes).err().map(|error| {
            let _ = fs::remove_file(&draft);
            format!(
                "cannot write the checkpoint {}: {error}; detection goes on, but totals will be lost if every replica \
                 stops; check --data-dir",
                self.path.display()
            )
        });
        match &problem {
            same if *same == self.writing_problem => {}
            Some(problem) => tracing::warn!("{problem}"),
            None => tracing::info!("the checkpoint is being written again"),
        }
        self.writing_problem = problem;
    }

    fn write(&self, draft: &Path, bytes: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let mut file = File::create(draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(draft, &self.path)
    }

    fn set_aside(&mut self, cause: &str) {
        let aside = self.path.with_added_extension(format!("set-aside-{}", flowpick_proto::now().0));
        let outcome = match fs::rename(&self.path, &aside) {
            Ok(()) => format!("it is kept as {}", aside.display()),
            Err(error) => {
                self.untouchable = true;
                format!("it cannot be moved either ({error}), so none is written; check --data-dir, and restart")
            }
        };
        let problem = format!("cannot use the checkpoint {}: {cause}; {outcome}", self.path.display());
        tracing::warn!("{problem}");
        self.reading_problem = Some(problem);
    }

    /// The group's other files, newest first.
    fn others(&self) -> Vec<PathBuf> {
        let is_of_group = |path: &Path| {
            let stem = path.file_name().and_then(|name| name.to_str()?.strip_suffix(SUFFIX));
            stem.and_then(|stem| stem.rsplit_once('@')).is_some_and(|(group, _)| group == self.group)
        };
        let paths = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut others: Vec<PathBuf> = paths.filter(|path| *path != self.path && is_of_group(path)).collect();
        others.sort_by_cached_key(|path| Reverse(path.metadata().and_then(|metadata| metadata.modified()).ok()));
        others
    }
}

fn read(path: &Path) -> Result<Option<Checkpoint>, String> {
    match fs::read(path) {
        Ok(bytes) => Checkpoint::decode(&bytes).map(Some).map_err(|unreadable| unreadable.to_string()),
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}
