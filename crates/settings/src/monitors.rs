//! The three standard monitors, and those of a file's `[[monitor]]` tables.

use std::time::Duration;

use flowpick_detect::{
    Alerting, Detection, Filter, FilterField, KeySpec, Misfit, Monitor, MonitorSource, Prefixes, Slot, Threshold, Unit,
    Window,
};

use crate::file::MonitorTable;
use crate::given::{self, Values};
use crate::quantity::{self, Quantity};
use crate::{Error, alerting};

pub(crate) const SHARE: f64 = 0.005;
pub(crate) const WINDOW: Duration = Duration::from_secs(5);

pub(crate) fn read(values: &Values, tables: &[MonitorTable], alerting: &Alerting) -> Result<Vec<Monitor>, Error> {
    let key: KeySpec = values.read("key", given::parse)?.unwrap_or_default();
    let unit = values.read("by", given::parse)?.unwrap_or(Unit::Bytes);
    let share = values.read("threshold", quantity::share)?.unwrap_or(SHARE);
    let length = values.read("window", sliding)?.unwrap_or(WINDOW);
    let window = Window::Sliding(length);
    let usual_bulk = match unit {
        Unit::Bytes => 10_000_000,
        Unit::Packets => 10_000,
    };
    let bulk = values.read("bulk", |text| volume(text, unit, window))?.unwrap_or(usual_bulk);

    let (filter, alerting) = (filter(values)?, Alerting { never: Prefixes::default(), ..alerting.clone() });
    let unfit = |misfit: Misfit| Error::new(misfit.to_string()).with_help(misfit.help());
    let mut all = Detection { monitors: Vec::new(), ..Detection::default() };
    for monitor in Monitor::standard(key, unit, share, length, bulk) {
        let monitor = Monitor { filter: filter.clone(), alerting: alerting.clone(), ..monitor };
        all.admit(monitor).map_err(|misfit| values.blame("filter", unfit(misfit)))?;
    }
    let defaults = Monitor {
        alerting,
        source: MonitorSource::File,
        ..Monitor::new("", key, unit, window, Threshold::Share(share))
    };
    for table in tables {
        let monitor = from_table(table, defaults.clone())?;
        let taken = Error::new(format!("there is already a monitor {:?}", monitor.name));
        all.admit(monitor).map_err(|misfit| match misfit {
            Misfit::Name => table.values.blame("name", taken.with_help(misfit.help())),
            _ => unfit(misfit).at(&table.place),
        })?;
    }
    Ok(all.monitors)
}

/// `monitor` holds the top-level settings, which stand in for what the table leaves out.
pub(crate) fn from_table(table: &MonitorTable, mut monitor: Monitor) -> Result<Monitor, Error> {
    let values = &table.values;
    monitor.name = values.read("name", given::name)?.ok_or_else(|| {
        Error::new("this monitor has no name").with_help("add a line such as name = \"victims\"").at(&table.place)
    })?;
    values.update(&mut monitor.key, "key", given::parse)?;
    let implied = values.get("threshold").and_then(|given| Quantity::parse(&given.text)?.unit());
    monitor.unit = values.read("by", given::parse)?.or(implied).unwrap_or(monitor.unit);
    values.update(&mut monitor.window, "window", |text| {
        if text.eq_ignore_ascii_case("all") { Ok(Window::All) } else { sliding(text).map(Window::Sliding) }
    })?;
    values.update(&mut monitor.threshold, "threshold", |text| match Quantity::parse(text) {
        Some(Quantity::Share(_) | Quantity::Volume(f64::MIN_POSITIVE..1.0, None)) => {
            quantity::share(text).map(Threshold::Share)
        }
        Some(_) => volume(text, monitor.unit, monitor.window).map(Threshold::Volume),
        None => Err(Error::new(format!("{text:?} is not a threshold"))
            .with_help("write a share (0.5%), a volume (50MB, 4000) or a rate (1Gbps, 20kpps)")),
    })?;
    monitor.filter = filter(values)?;
    monitor.alerting = alerting::read(values, &monitor.alerting)?;
    Ok(monitor)
}

fn filter(values: &Values) -> Result<Filter, Error> {
    let whole = |text: &str| {
        given::parse(text).map_err(|error| error.with_help("write it as \"dst=198.19.0.0/16 proto=udp dport=53,123\""))
    };
    let mut filter: Filter = values.read("filter", whole)?.unwrap_or_default();
    let mut last = "filter".to_owned();
    for field in FilterField::ALL {
        let name = field.to_string();
        let set = |text: &str| {
            if filter.lists().iter().any(|(set, _)| *set == field) {
                return Err(Error::new("it is also set in filter").with_help("keep one of the two"));
            }
            filter.set(field, text).map_err(Error::new)
        };
        if values.read(&name, set)?.is_some() {
            last = name;
        }
    }
    if filter.is_impossible() {
        let error = Error::new(format!("no packet passes the filter \"{filter:.200}\""));
        return Err(values.blame(&last, error.with_help("only tcp, udp and sctp have ports")));
    }
    Ok(filter)
}

fn sliding(text: &str) -> Result<Duration, Error> {
    let wrong = |help: &str| Error::new(format!("{text:?} is not a window")).with_help(help);
    match quantity::duration(text) {
        None if text.eq_ignore_ascii_case("all") => {
            Err(wrong("the monitor heavy covers all time: use --monitor heavy"))
        }
        None => Err(wrong("write a time, such as 5s, 500ms or 10m")),
        Some(length) if length < Slot::LENGTH || length > Window::LONGEST => {
            Err(wrong("a window is from 100ms to 24h"))
        }
        Some(length) if length.as_nanos() % Slot::LENGTH.as_nanos() != 0 => {
            let nearest = Slot::LENGTH * length.div_duration_f64(Slot::LENGTH).round() as u32;
            Err(wrong(&format!("a window is a multiple of 100ms, such as {}ms", nearest.as_millis())))
        }
        Some(length) => Ok(length),
    }
}

/// A volume, or the volume that a rate reaches in one window.
fn volume(text: &str, unit: Unit, window: Window) -> Result<u64, Error> {
    let help = match unit {
        Unit::Bytes => "write a volume such as 10MB, or a rate such as 1Gbps",
        Unit::Packets => "write a number of packets such as 10000, or a rate such as 20kpps",
    };
    let quantity = Quantity::parse(text);
    if let Some(other) = quantity.and_then(Quantity::unit).filter(|other| *other != unit) {
        return Err(Error::new(format!("{text:?} is in {other}, and flows are measured by {unit}"))
            .with_help(format!("{help}; or measure by {other}")));
    }
    let volume = match (quantity, window) {
        (Some(Quantity::Volume(volume, _)), _) => volume,
        (Some(Quantity::PerSecond(rate, _)), Window::Sliding(length)) => rate * length.as_secs_f64(),
        (Some(Quantity::PerSecond(..)), Window::All) => {
            return Err(Error::new(format!("the rate {text:?} needs a window, and this monitor has none"))
                .with_help("set a window such as \"5s\", or use a share or a volume"));
        }
        _ => return Err(Error::new(format!("{text:?} is not a volume")).with_help(help)),
    };
    if !(1.0..u64::MAX as f64).contains(&volume) {
        return Err(
            Error::new(format!("{text:?} is too {}", if volume < 1.0 { "small" } else { "large" })).with_help(help)
        );
    }
    Ok(volume.round() as u64)
}
