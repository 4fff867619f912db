//! Where a process's settings came from, so that they can be read again.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

use clap::ArgMatches;

use crate::catalogue::{SETTINGS, Scope};
use crate::{Error, Settings};

#[derive(Clone)]
pub(crate) struct Sources {
    pub flags: ArgMatches,
    pub environment: Vec<(OsString, OsString)>,
}

/// Both may hold secrets.
impl fmt::Debug for Sources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sources").finish_non_exhaustive()
    }
}

impl Settings {
    /// The settings from the same flags and environment, and from the files as they are now.
    pub fn read_again(&self) -> Result<Self, Error> {
        Self::load(&self.sources.flags, &self.sources.environment)
    }

    /// The files that [`Self::read_again`] takes detection settings from.
    pub fn files(&self) -> Vec<PathBuf> {
        let tables = self.given.monitors.iter().map(|table| &table.values).chain([&self.given.values]);
        let webhooks = tables.map(|values| values.path("webhook-file"));
        [self.given.values.path("config")].into_iter().chain(webhooks).filter_map(|path| path.ok()?).collect()
    }

    /// The names of the settings that differ in `other`, and that a running process cannot take up.
    pub fn fixed_differences(&self, other: &Self) -> Vec<&'static str> {
        let text = |settings: &Self, name| settings.given.values.get(name).map(|given| given.text.trim().to_owned());
        let unfixed = [Scope::Detection, Scope::View, Scope::Client, Scope::Simulation];
        let fixed = SETTINGS.iter().filter(|setting| !unfixed.contains(&setting.scope)).map(|setting| setting.name);
        fixed.filter(|name| text(self, name) != text(other, name)).collect()
    }
}
