//! The TOML file, reduced to settings that know their lines.

use std::ops::Range;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::catalogue::{FILTER_LISTS, SETTINGS, Setting, canonical};
use crate::given::{Given, Origin, Values};
use crate::{Error, suggest};

pub(crate) const MONITOR_KEYS: [&str; 13] = [
    "name",
    "key",
    "by",
    "window",
    "threshold",
    "filter",
    "alert",
    "webhook",
    "webhook-file",
    "webhook-format",
    "clear-below",
    "clear-after",
    "never-alert",
];

#[derive(Debug, Clone, Default)]
pub(crate) struct File {
    pub values: Values,
    pub monitors: Vec<MonitorTable>,
}

#[derive(Debug, Clone)]
pub(crate) struct MonitorTable {
    /// The file and line of its `[[monitor]]`.
    pub place: String,
    pub values: Values,
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<File, Error> {
    let source = Source { path, text, line_ends: text.match_indices('\n').map(|(place, _)| place).collect() };
    let document = DeTable::parse(text).map_err(|error| source.syntax_error(&error))?;
    let mut file = File::default();
    for (key, value) in in_order(document.get_ref()) {
        match (canonical(key.get_ref()).as_str(), value.get_ref()) {
            ("monitor", DeValue::Array(tables)) => {
                for table in tables {
                    file.monitors.push(source.monitor(table)?);
                }
            }
            ("monitor", DeValue::Table(_)) => file.monitors.push(source.monitor(value)?),
            (name, _) => {
                let setting = top_level(name, value.get_ref()).map_err(|error| error.at(source.place(key.span())))?;
                source.store(&mut file.values, setting, key.span(), value.get_ref())?;
            }
        }
    }
    Ok(file)
}

type Entry<'a> = (&'a Spanned<toml::de::DeString<'a>>, &'a Spanned<DeValue<'a>>);

/// So that the first mistake in the file is the one reported.
fn in_order<'a>(table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let mut entries: Vec<Entry<'a>> = table.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    entries
}

fn top_level(name: &str, value: &DeValue<'_>) -> Result<&'static Setting, Error> {
    let nearest = suggest(name, SETTINGS.iter().map(|setting| setting.name));
    if value.is_table() && nearest != Some("monitor") {
        return Err(Error::new(format!("there is no section {name:?}"))
            .with_help("settings go at the top of the file; the only tables are [[monitor]]"));
    }
    match name {
        "config" => Err(Error::new("a file cannot name another file").with_help("put all settings in one file")),
        _ if Setting::named(name).is_none() && Setting::filter_list(name).is_some() => {
            Err(unknown(name, None, &format!("put it in a [[monitor]], or write filter = \"{name}=…\"")))
        }
        _ => Setting::named(name).ok_or_else(|| unknown(name, nearest, "docs/configuration.md lists the settings")),
    }
}

pub(crate) fn monitor_key(name: &str) -> Result<&'static Setting, Error> {
    match Setting::named(name) {
        Some(setting) if MONITOR_KEYS.contains(&name) => Ok(setting),
        Some(_) => Err(Error::new(format!("{name:?} is not a setting of one monitor"))
            .with_help("move it above the first [[monitor]]: all that follows such a line belongs to that monitor")),
        None => Setting::filter_list(name).ok_or_else(|| {
            let nearest = suggest(name, MONITOR_KEYS.into_iter().chain(FILTER_LISTS.iter().map(|list| list.name)));
            unknown(name, nearest, &format!("a monitor has {}", MONITOR_KEYS.join(", ")))
        }),
    }
}

pub(crate) fn filter_key(name: &str) -> Result<&'static Setting, Error> {
    let names = || FILTER_LISTS.iter().map(|list| list.name);
    Setting::filter_list(name).ok_or_else(|| {
        unknown(name, suggest(name, names()), &format!("a filter has {}", names().collect::<Vec<_>>().join(", ")))
    })
}

fn unknown(name: &str, nearest: Option<&str>, otherwise: &str) -> Error {
    let help = nearest.map_or_else(|| otherwise.to_owned(), |nearest| format!("did you mean {nearest:?}?"));
    Error::new(format!("there is no setting {name:?}")).with_help(help)
}

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
    line_ends: Vec<usize>,
}

impl Source<'_> {
    fn line(&self, span: Range<usize>) -> usize {
        1 + self.line_ends.partition_point(|end| *end < span.start)
    }

    fn place(&self, span: Range<usize>) -> String {
        format!("{}:{}", self.path.display(), self.line(span))
    }

    fn monitor(&self, table: &Spanned<DeValue<'_>>) -> Result<MonitorTable, Error> {
        let place = self.place(table.span());
        let Some(entries) = table.get_ref().as_table() else {
            return Err(Error::new("a monitor is a table").with_help("start each with a line [[monitor]]").at(place));
        };
        let mut values = Values::default();
        for (key, value) in in_order(entries) {
            let setting = monitor_key(&canonical(key.get_ref())).map_err(|error| error.at(self.place(key.span())))?;
            let Some(lists) = value.get_ref().as_table().filter(|_| setting.name == "filter") else {
                self.store(&mut values, setting, key.span(), value.get_ref())?;
                continue;
            };
            for (key, value) in in_order(lists) {
                let list = filter_key(&canonical(key.get_ref())).map_err(|error| error.at(self.place(key.span())))?;
                self.store(&mut values, list, key.span(), value.get_ref())?;
            }
        }
        Ok(MonitorTable { place, values })
    }

    fn store(
        &self,
        values: &mut Values,
        setting: &Setting,
        key: Range<usize>,
        value: &DeValue<'_>,
    ) -> Result<(), Error> {
        let origin = Origin::File { path: self.path.to_owned(), line: self.line(key) };
        let mut given = Given { name: setting.name, text: String::new(), origin };
        given.text = match value {
            DeValue::Array(items) if setting.is_list() => items
                .iter()
                .map(|item| scalar(setting, item.get_ref()))
                .collect::<Result<Vec<_>, _>>()
                .map(|all| all.join(",")),
            // Published lists of prefixes have comments, and are pasted in whole.
            DeValue::String(text) if text.contains('\n') && is_prefix_list(setting) => {
                Ok(text.lines().filter_map(|line| line.split(['#', ';']).next()).collect::<Vec<_>>().join("\n"))
            }
            DeValue::Boolean(value) if setting.is_toggle() => Ok(value.to_string()),
            value => scalar(setting, value),
        }
        .map_err(|error| error.at(&given))?;
        match values.set(given) {
            Some(first) => Err(values.blame(setting.name, Error::new(format!("it is also set at {first}")))),
            None => Ok(()),
        }
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let span = error.span().unwrap_or_default();
        let line = self.text.lines().nth(self.line(span.clone()) - 1).unwrap_or_default().trim();
        let public = start_of_secret(line).map_or_else(|| line.to_owned(), |at| format!("{}…", &line[..at]));
        let shown: String = public.chars().take(80).collect();
        let help = match shown.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
            _ if line.contains(char::REPLACEMENT_CHARACTER) => {
                "the line is not UTF-8; save the file as UTF-8".to_owned()
            }
            _ if error.message().contains("duplicate") => format!("keep only one such line: {shown}"),
            _ if line.contains(['“', '”', '„', '‘', '’']) => {
                "use straight quotes, \", in place of curly ones".to_owned()
            }
            _ if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => {
                "the line has a no-break space; type it again with plain spaces".to_owned()
            }
            Some((key, value)) if !value.is_empty() && !value.contains(['"', '\'', '[']) => {
                format!("text needs quotes: {key} = \"{}\"", value.split('#').next().unwrap_or(value).trim())
            }
            _ => format!("write a setting as name = \"value\"; the line reads: {shown}"),
        };
        Error::new(format!("not valid TOML: {}", error.message())).with_help(help).at(self.place(span))
    }
}

/// What follows a scheme or a host may be a webhook's secret, and so may all that follows a key such as `token`.
fn start_of_secret(line: &str) -> Option<usize> {
    let line = line.to_ascii_lowercase();
    let key = line.split('=').next().unwrap_or_default();
    let credential = ["token", "password", "secret"].into_iter().filter_map(|word| key.find(word)).min();
    let value = credential.and_then(|at| {
        let rest = line[at..].trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "-_".contains(c));
        let rest = rest.trim_start_matches([' ', '\t', '=', ':']);
        (!rest.is_empty()).then(|| line.len() - rest.len())
    });
    let path = line.find('/').map(|at| at + 1).filter(|_| line.contains("webhook"));
    value.into_iter().chain(line.find("://").map(|at| at + 3).or(path)).min()
}

fn is_prefix_list(setting: &Setting) -> bool {
    matches!(setting.name, "never-alert" | "src" | "dst" | "prefix")
}

fn scalar(setting: &Setting, value: &DeValue<'_>) -> Result<String, Error> {
    match value {
        DeValue::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            Err(Error::new("the value is not valid UTF-8").with_help("save the file as UTF-8"))
        }
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Integer(number) => Ok(i128::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string())),
        DeValue::Boolean(yes) if matches!(setting.name, "alert" | "webhook") => Ok(yes.to_string()),
        DeValue::Float(number) => Ok(number.to_string()),
        other => Err(Error::new(format!("it takes text or a number, and this is a TOML {}", other.type_str()))
            .with_help("write one value, in quotes")),
    }
}
