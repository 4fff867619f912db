//! When a monitor's large flows become events, and where those go.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use http::Uri;

use crate::{Detection, KeyFields, Monitor, Prefixes, parse_prefix};

crate::words! {
    WebhookFormat { Flowpick = "flowpick", Alertmanager = "alertmanager" }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Alerting {
    pub enabled: bool,
    pub webhook: Option<Webhook>,
    pub format: WebhookFormat,
    /// An alert clears once its flow has stayed below this fraction of the threshold for `clear_after`.
    pub clear_below: f64,
    pub clear_after: Duration,
    /// A flow whose source or destination lies wholly in one of these raises nothing.
    pub never: Prefixes,
}

impl Default for Alerting {
    fn default() -> Self {
        Self {
            enabled: true,
            webhook: None,
            format: WebhookFormat::Flowpick,
            clear_below: 0.8,
            clear_after: Duration::from_secs(2),
            never: Prefixes::default(),
        }
    }
}

impl Detection {
    /// Whether a large flow of `monitor` raises an event.
    pub fn may_alert(&self, monitor: &Monitor, flow: &KeyFields) -> bool {
        let spared = |end| self.alerting.never.holds(end) || monitor.alerting.never.holds(end);
        let mut ends = [&flow.src, &flow.dst].into_iter().flatten().filter_map(|end| parse_prefix(end).ok());
        monitor.alerting.enabled && !ends.any(spared)
    }
}

/// An HTTP or HTTPS URL. Its path, query and password are secrets, so it prints as its scheme and host only.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Webhook {
    url: String,
    shown: String,
}

impl Webhook {
    /// Ends the printed form of a URL of which something is hidden.
    pub const HIDDEN: &str = "/…";
    const LONGEST: usize = 2048;

    /// The whole URL, for sending and storing. It must reach no log, error or answer.
    pub fn expose(&self) -> &str {
        &self.url
    }
}

impl FromStr for Webhook {
    /// Never quotes the text.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (scheme, rest) = text.trim().split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        if scheme != "http" && scheme != "https" {
            return Err("the URL does not begin with http:// or https://");
        }
        if text.len() > Self::LONGEST {
            return Err("the URL is longer than 2048 bytes");
        }
        if !rest.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("the URL has a space or a character that needs percent-encoding");
        }
        let url = format!("{scheme}://{rest}");
        let uri: Uri = url.parse().map_err(|_| "the URL is malformed")?;
        let host = uri.host().filter(|host| !host.is_empty()).ok_or("the URL has no host")?;
        let place = uri.authority().and_then(|authority| authority.as_str().rsplit('@').next()).unwrap_or(host);
        if place != host && uri.port_u16().is_none_or(|port| port == 0) {
            return Err("the URL's port is not a number from 1 to 65535");
        }
        let hidden = if rest.trim_end_matches('/') == place { "" } else { Self::HIDDEN };
        Ok(Self { shown: format!("{scheme}://{place}{hidden}"), url })
    }
}

impl fmt::Display for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.shown)
    }
}

impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Webhook").field(&self.shown).finish()
    }
}
