//! Lays flags over the environment, and the environment over the file.

use std::ffi::OsString;

use clap::ArgMatches;

use crate::catalogue::{SETTINGS, Setting, VARIABLE_PREFIX, canonical, variable};
use crate::file::{self, File};
use crate::given::{Given, Origin, Values};
use crate::{Error, read_text, security, suggest};

/// Returns the file, with the other two sources laid over its values.
pub(crate) fn merge(
    flags: &ArgMatches,
    environment: &[(OsString, OsString)],
    warnings: &mut Vec<String>,
) -> Result<File, Error> {
    let mut above = from_environment(environment, warnings)?;
    for given in SETTINGS.iter().filter_map(|setting| from_flag(flags, setting)) {
        security::check_flag(&given, warnings)?;
        above.set(given);
    }
    let mut file = match above.path("config")? {
        Some(path) => {
            let text = read_text(&path)
                .map_err(|error| Error::new(format!("cannot read the configuration {}: {error}", path.display())))?;
            let file = file::parse(&path, &text)?;
            if file.values.iter().next().is_none() && file.monitors.is_empty() {
                warnings.push(format!("{path:?} holds no settings"));
            }
            file
        }
        None => File::default(),
    };
    for given in above.iter() {
        file.values.set(given.clone());
    }
    Ok(file)
}

/// A repeated flag adds to a list. For any other setting the last one wins, so that a script can override its defaults.
fn from_flag(flags: &ArgMatches, setting: &Setting) -> Option<Given> {
    let texts: Vec<&str> = flags.try_get_many::<String>(setting.name).ok()??.map(String::as_str).collect();
    let adds = setting.is_list() && setting.name != "key";
    let text = if adds { texts.join(",") } else { (*texts.last()?).to_owned() };
    Some(Given { name: setting.name, text, origin: Origin::Flag })
}

fn from_environment(environment: &[(OsString, OsString)], warnings: &mut Vec<String>) -> Result<Values, Error> {
    let mut values = Values::default();
    // Templates leave a variable empty when they mean to leave it out.
    for (full_name, value) in environment.iter().filter(|(_, value)| !value.is_empty()) {
        let full_name = full_name.to_string_lossy();
        let Some(name) = full_name.strip_prefix(VARIABLE_PREFIX).map(canonical) else { continue };
        if let Some(setting) = Setting::named(&name) {
            let text = value.to_str().ok_or_else(|| Error::new("the value is not valid UTF-8").at(&full_name))?;
            values.set(Given { name: setting.name, text: text.to_owned(), origin: Origin::Environment });
        } else if let Some(nearest) = suggest(&name, SETTINGS.iter().map(|setting| setting.name)) {
            // Only a warning, and only for a near miss: Kubernetes sets FLOWPICK_… variables for a service of that name.
            warnings.push(format!("{full_name} is not a setting; did you mean {}?", variable(nearest)));
        }
    }
    Ok(values)
}
