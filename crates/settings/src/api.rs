//! A monitor in the body of a request: a `[[monitor]]` table in JSON, or what the API itself answers.

use std::collections::BTreeMap;

use flowpick_detect::{AddedMonitor, Alerting, Detection, Filter, Monitor, MonitorSource, Prefixes, Webhook};
use serde_json::{Map, Value};

use crate::catalogue::{FILTER_LISTS, Setting, canonical};
use crate::file::{MONITOR_KEYS, MonitorTable, filter_key, monitor_key};
use crate::given::{Given, Origin, Values};
use crate::{Error, monitors};

/// Settings by name. `None` takes one back.
type Changes = BTreeMap<&'static str, Option<String>>;

/// A field of a body. Each takes text, a number or `null`.
#[derive(Debug, Clone, Copy)]
pub struct MonitorField {
    pub name: &'static str,
    pub help: &'static str,
    pub takes_list: bool,
    pub takes_boolean: bool,
    pub takes_object: bool,
}

/// The fields of a body, as a file spells them.
pub fn monitor_fields() -> impl Iterator<Item = MonitorField> {
    let own = MONITOR_KEYS.into_iter().filter(|name| *name != "webhook-file").filter_map(Setting::named);
    own.chain(FILTER_LISTS).map(|setting| MonitorField {
        name: setting.name,
        // These mean something else at the top level.
        help: match setting.name {
            "name" => "The monitor's name. POST needs it, and PUT and PATCH take it from the path",
            "window" => "A time such as 5s, a number of seconds, or all or null for all time",
            "threshold" => r#"A share (0.5%), a volume (50MB), a rate (20kpps), {"share": 0.005} or {"volume": 4000}"#,
            "filter" => r#"Several lists in one: "dst=198.19.0.0/16 proto=udp", or {"proto": ["udp"]}"#,
            "webhook" => "Where this monitor's events go",
            _ => setting.help,
        },
        takes_list: setting.is_list(),
        takes_boolean: takes_boolean(setting),
        takes_object: matches!(setting.name, "threshold" | "filter"),
    })
}

fn takes_boolean(setting: &Setting) -> bool {
    matches!(setting.name, "alert" | "webhook")
}

/// The monitor that `body` describes. `earlier` is the one that it replaces, whose hidden webhook it may name.
pub fn monitor_from_json(
    body: &Map<String, Value>,
    earlier: Option<&AddedMonitor>,
    settings: &Detection,
) -> Result<AddedMonitor, Error> {
    resolve(BTreeMap::new(), changes(body, earlier, settings)?, standard(settings)?, settings)
}

/// `earlier`, with the settings that `body` names changed.
pub fn patch_monitor(
    body: &Map<String, Value>,
    earlier: &AddedMonitor,
    settings: &Detection,
) -> Result<AddedMonitor, Error> {
    let (changes, standard) = (changes(body, Some(earlier), settings)?, standard(settings)?);
    let from = |name| if changes.get(name) == Some(&None) { standard } else { &earlier.monitor };
    let (key, unit, threshold) = (from("key").key, from("by").unit, from("threshold").threshold);
    resolve(earlier.given.clone(), changes, &Monitor { key, unit, threshold, ..earlier.monitor.clone() }, settings)
}

/// The monitor that stands in for what a body leaves out.
fn standard(settings: &Detection) -> Result<&Monitor, Error> {
    let standard = settings.monitors.iter().find(|monitor| monitor.name == crate::settings::MONITOR);
    standard.ok_or_else(|| Error::new("the root lacks its standard monitors"))
}

fn resolve(
    mut given: BTreeMap<String, String>,
    changes: Changes,
    defaults: &Monitor,
    settings: &Detection,
) -> Result<AddedMonitor, Error> {
    if changes.contains_key("filter") {
        given.retain(|name, _| Setting::filter_list(name).is_none());
    }
    for (name, text) in changes {
        match text {
            Some(text) => given.insert(name.to_owned(), text),
            None => given.remove(name),
        };
    }
    let mut values = Values::default();
    for (name, text) in &given {
        values.set(Given { name: monitor_key(name)?.name, text: text.clone(), origin: Origin::Request });
    }
    let alerting = Alerting { never: Prefixes::default(), ..settings.alerting.clone() };
    let defaults = Monitor { alerting, filter: Filter::default(), source: MonitorSource::Api, ..defaults.clone() };
    let monitor = monitors::from_table(&MonitorTable { place: "the body".to_owned(), values }, defaults)?;
    // Kept apart, the filter's lists can be changed one by one.
    given.remove("filter");
    given.extend(monitor.filter.lists().into_iter().map(|(field, items)| (field.to_string(), items.join(","))));
    Ok(AddedMonitor { monitor, given })
}

fn changes(body: &Map<String, Value>, earlier: Option<&AddedMonitor>, settings: &Detection) -> Result<Changes, Error> {
    let mut entries: Vec<_> = body.iter().collect();
    // Who adds a file's spelling to an answer means that one, so it comes last.
    entries.sort_by_key(|(key, _)| (*key != "filter", *key != "unit" && !key.contains('_')));
    let mut changes = Changes::new();
    for (key, value) in entries {
        let setting = match canonical(key).as_str() {
            "source" => continue,
            "unit" => monitor_key("by")?,
            "webhook-file" => {
                return Err(Error::new("webhook-file: the API reads no files").with_help("give the URL as webhook"));
            }
            name if Setting::named(name).is_some() => {
                monitor_key(name).map_err(|error| error.with_help("it holds for all monitors: give it to the root"))?
            }
            name => monitor_key(name)?,
        };
        let text = match (setting.name, value) {
            ("window", Value::Null) => Some("all".to_owned()),
            ("filter", Value::Object(lists)) => {
                for (key, value) in lists {
                    let list = filter_key(&canonical(key))?;
                    changes.insert(list.name, text(list, value)?);
                }
                None
            }
            ("threshold", Value::Object(kinds)) => Some(threshold(kinds)?),
            ("webhook", Value::String(shown)) if shown.ends_with(Webhook::HIDDEN) => {
                let held = earlier.map_or(&settings.alerting, |earlier| &earlier.monitor.alerting);
                let own = earlier.and_then(|earlier| earlier.given.get("webhook"));
                let is_shown =
                    |alerting: &Alerting| alerting.webhook.as_ref().is_some_and(|it| it.to_string() == *shown);
                match own {
                    Some(own) if is_shown(held) => Some(own.clone()),
                    _ if is_shown(&settings.alerting) => None,
                    _ => {
                        return Err(Error::new("webhook: this is a shortened URL, and not this monitor's")
                            .with_help("give the whole URL"));
                    }
                }
            }
            _ => text(setting, value)?,
        };
        changes.insert(setting.name, text);
    }
    Ok(changes)
}

fn threshold(kinds: &Map<String, Value>) -> Result<String, Error> {
    match kinds.iter().map(|(kind, value)| (kind.as_str(), value)).collect::<Vec<_>>()[..] {
        [("share", Value::Number(share))] => Ok(format!("{}%", share.as_f64().unwrap_or_default() * 100.0)),
        [("volume", Value::Number(volume))] => Ok(volume.to_string()),
        [("share" | "volume" | "rate", Value::String(text))] => Ok(text.clone()),
        _ => Err(Error::new("threshold: this is not a threshold")
            .with_help("write \"0.5%\", \"50MB\", \"20kpps\", {\"share\": 0.005} or {\"volume\": 4000}")),
    }
}

fn text(setting: &Setting, value: &Value) -> Result<Option<String>, Error> {
    const LONGEST: usize = 32 << 10;
    let scalar = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Number(_) => Ok(value.to_string()),
        Value::Bool(_) if takes_boolean(setting) => Ok(value.to_string()),
        _ => Err(Error::new("it takes text or a number").at(setting.name)),
    };
    let text = match value {
        Value::Null => return Ok(None),
        Value::Array(items) if setting.is_list() => items.iter().map(scalar).collect::<Result<Vec<_>, _>>()?.join(","),
        value => scalar(value)?,
    };
    if text.len() > LONGEST && !setting.is_list() && setting.name != "filter" {
        return Err(Error::new(format!("it is longer than {LONGEST} bytes")).at(setting.name));
    }
    Ok(Some(text))
}
