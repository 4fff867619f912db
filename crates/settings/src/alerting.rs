//! Alert options, at the top level and in one monitor's table.

use std::time::Duration;

use flowpick_detect::{Alerting, Prefixes, Webhook, parse_prefix};

use crate::given::{self, Values};
use crate::quantity::{self, Quantity};
use crate::{Error, read_text};

const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);

/// `defaults` stand in for what `values` leave out, except for the prefixes that never alert: both lists hold.
pub(crate) fn read(values: &Values, defaults: &Alerting) -> Result<Alerting, Error> {
    let mut alerting = Alerting { never: never(values)?, ..defaults.clone() };
    if let Some(webhook) = webhook(values)? {
        // Nobody names a receiver for a monitor that is to stay silent, unless they say so.
        alerting.enabled |= webhook.is_some();
        alerting.webhook = webhook;
    }
    values.update(&mut alerting.enabled, "alert", yes_or_no)?;
    values.update(&mut alerting.format, "webhook-format", given::parse)?;
    values.update(&mut alerting.clear_below, "clear-below", clear_below)?;
    values.update(&mut alerting.clear_after, "clear-after", |text| {
        quantity::duration(text).filter(|wait| *wait <= LONGEST_WAIT).ok_or_else(|| {
            Error::new(format!("{text:?} is not a time from 0s to 24h")).with_help("write it as 2s, 500ms or 5m")
        })
    })?;
    Ok(alerting)
}

/// `Some(None)` if the values say that there is none.
fn webhook(values: &Values) -> Result<Option<Option<Webhook>>, Error> {
    let rank = |name| values.get(name).map(|given| given.origin.rank());
    if rank("webhook").is_some() && rank("webhook") == rank("webhook-file") {
        return Err(values.blame("webhook-file", Error::new("webhook is set too").with_help("keep one of the two")));
    }
    let Some(path) = values.path("webhook-file")?.filter(|_| rank("webhook-file") > rank("webhook")) else {
        let is_none = |text: &str| ["", "none", "off", "false"].iter().any(|word| text.eq_ignore_ascii_case(word));
        return values.read("webhook", |text| if is_none(text) { Ok(None) } else { url(text).map(Some) });
    };
    values.read("webhook-file", |given| {
        if given.contains("://") {
            return Err(Error::new("this is a URL, not a file").with_help("give a URL as webhook"));
        }
        let text = read_text(&path).map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))?;
        url(&text).map(Some).map_err(|error| error.at(path.display()))
    })
}

fn url(text: &str) -> Result<Webhook, Error> {
    given::parse(text).map_err(|error| error.with_help("write it as http://127.0.0.1:9000/hook"))
}

pub(crate) fn yes_or_no(text: &str) -> Result<bool, Error> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(Error::new(format!("{text:?} is neither true nor false"))),
    }
}

fn clear_below(text: &str) -> Result<f64, Error> {
    match Quantity::parse(text) {
        Some(Quantity::Share(share) | Quantity::Volume(share, None)) if share > 0.0 && share <= 1.0 => Ok(share),
        _ => Err(Error::new(format!("{text:?} is not a share of the threshold"))
            .with_help("write a percentage above 0% and at most 100%, such as 80%")),
    }
}

fn never(values: &Values) -> Result<Prefixes, Error> {
    let items = values.list("never-alert").into_iter().flat_map(str::split_whitespace);
    let prefixes = items.map(parse_prefix).collect::<Result<_, _>>();
    prefixes.map_err(|message| values.blame("never-alert", Error::new(message)))
}
