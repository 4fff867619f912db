//! Alert options, which only the root's stored settings hold.

use std::time::Duration;

use flowpick_detect::{Alerting, WebhookFormat, parse_prefix};

use super::{Invalid, Wire, ensure, same_variants, text};
use crate::v1;

same_variants!(WebhookFormat: Flowpick, Alertmanager);

impl Wire for Alerting {
    type Message = v1::Alerting;

    fn to_wire(&self) -> v1::Alerting {
        v1::Alerting {
            enabled: self.enabled,
            webhook: self.webhook.as_ref().map(|webhook| webhook.expose().to_owned()),
            format: self.format.to_wire(),
            clear_below: self.clear_below,
            clear_after_nanos: u64::try_from(self.clear_after.as_nanos()).unwrap_or(u64::MAX),
            never: self.never.texts(),
        }
    }

    fn from_wire(alerting: v1::Alerting) -> Result<Self, Invalid> {
        let v1::Alerting { enabled, webhook, format, clear_below, clear_after_nanos, never } = alerting;
        ensure(clear_below > 0.0 && clear_below <= 1.0, || format!("alerts cannot clear below {clear_below:e}"))?;
        let wrong = |cause| Invalid(format!("a webhook is wrong: {cause}"));
        Ok(Self {
            enabled,
            webhook: webhook.map(|url| url.parse()).transpose().map_err(wrong)?,
            format: WebhookFormat::from_wire(format)?,
            clear_below,
            clear_after: Duration::from_nanos(clear_after_nanos),
            never: never.into_iter().map(|net| parse_prefix(&text(net))).collect::<Result<_, _>>().map_err(Invalid)?,
        })
    }
}
