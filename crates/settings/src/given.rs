//! A setting's text, with the place from which it came.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::Error;
use crate::catalogue::{self, Setting};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Origin {
    File { path: PathBuf, line: usize },
    Environment,
    Flag,
    Request,
}

impl Origin {
    /// The higher beats the lower.
    pub(crate) fn rank(&self) -> u8 {
        match self {
            Self::File { .. } => 0,
            Self::Environment => 1,
            Self::Flag | Self::Request => 2,
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Given {
    pub name: &'static str,
    pub text: String,
    pub origin: Origin,
}

/// Leaves out the text, which may be a secret.
impl fmt::Debug for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Origin::File { path, line } => write!(f, "{}:{line}: {}", path.display(), self.name),
            Origin::Environment => f.write_str(&catalogue::variable(self.name)),
            Origin::Request => f.write_str(self.name),
            Origin::Flag => write!(f, "--{}", self.name),
        }
    }
}

/// Settings by name: those of a command, or those of one `[[monitor]]` table.
#[derive(Debug, Clone, Default)]
pub(crate) struct Values(BTreeMap<&'static str, Given>);

impl Values {
    /// Returns the value that this one replaces.
    pub(crate) fn set(&mut self, given: Given) -> Option<Given> {
        self.0.insert(given.name, given)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Given> {
        debug_assert!(Setting::named(name).or(Setting::filter_list(name)).is_some(), "{name} is not a setting");
        self.0.get(name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Given> {
        self.0.values()
    }

    pub(crate) fn read<T>(&self, name: &str, parse: impl FnOnce(&str) -> Result<T, Error>) -> Result<Option<T>, Error> {
        self.get(name).map(|given| parse(given.text.trim()).map_err(|error| error.at(given))).transpose()
    }

    /// Overwrites `target`, which holds the default, if the setting was given.
    pub(crate) fn update<T>(
        &self,
        target: &mut T,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, Error>,
    ) -> Result<(), Error> {
        if let Some(value) = self.read(name, parse)? {
            *target = value;
        }
        Ok(())
    }

    pub(crate) fn list(&self, name: &str) -> Vec<&str> {
        let text = self.get(name).map_or("", |given| &given.text);
        text.split([',', '\n']).map(str::trim).filter(|item| !item.is_empty()).collect()
    }

    /// A path in a file is relative to that file, so that it means the same from any directory.
    pub(crate) fn path(&self, name: &str) -> Result<Option<PathBuf>, Error> {
        let base = match self.get(name).map(|given| &given.origin) {
            Some(Origin::File { path, .. }) => path.parent(),
            _ => None,
        };
        self.read(name, |text| match text {
            "" => Err(Error::new("the path is empty")),
            path => Ok(base.unwrap_or(Path::new("")).join(path)),
        })
    }

    /// Lays an error at the place where a setting was given, or at its flag if it was not.
    pub(crate) fn blame(&self, name: &str, error: Error) -> Error {
        match self.get(name) {
            Some(given) => error.at(given),
            None => error.at(format_args!("--{name}")),
        }
    }
}

/// Reads a value whose own error says what would be right.
pub(crate) fn parse<T: std::str::FromStr<Err: fmt::Display>>(text: &str) -> Result<T, Error> {
    text.parse().map_err(|error: T::Err| Error::new(error.to_string()))
}

/// Reads the name of a monitor, a switch or a group.
pub(crate) fn name(text: &str) -> Result<String, Error> {
    const LONGEST: usize = 128;
    let problem = match text {
        "" => "a name cannot be empty".to_owned(),
        "." | ".." => format!("{text:?} cannot be a name"),
        _ if text.len() > LONGEST => format!("a name has at most {LONGEST} bytes, and this one has {}", text.len()),
        _ if text.contains(char::is_control) => format!("{text:?} has a control character"),
        _ => return Ok(text.to_owned()),
    };
    Err(Error::new(problem).with_help("use a short word, such as rack1"))
}
