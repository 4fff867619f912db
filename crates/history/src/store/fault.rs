//! What can go wrong with the file.

use std::io;

use rusqlite::{Error, ErrorCode};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the file is damaged ({0})")]
    Damaged(String),
    #[error("a newer flowpick wrote it (version {found}, and this one knows {known}), so it is left as it is")]
    Newer { found: usize, known: usize },
    #[error("the disk is full")]
    Full,
    #[error("another program has locked it")]
    Busy,
    #[error("there is neither a --data-dir nor a home folder")]
    Homeless,
    #[error("the query took too long")]
    TooSlow,
    #[error("{0}")]
    Other(String),
}

impl Fault {
    pub(crate) fn help(&self) -> &'static str {
        match self {
            Self::Newer { .. } => "upgrade flowpick, or choose another --data-dir",
            Self::Full => "free some space",
            Self::Busy => "end that program's transaction",
            _ => "check --data-dir",
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let is_missing = |text: &str| text.contains("no such table") || text.contains("no such column");
        match (error.sqlite_error_code(), &error) {
            (Some(ErrorCode::DiskFull), _) => Self::Full,
            (Some(ErrorCode::DatabaseBusy), _) => Self::Busy,
            (Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase), _) => Self::Damaged(error.to_string()),
            (_, Error::SqliteFailure(_, Some(text)) | Error::SqlInputError { msg: text, .. }) if is_missing(text) => {
                Self::Damaged(text.clone())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::StorageFull { Self::Full } else { Self::Other(error.to_string()) }
    }
}
