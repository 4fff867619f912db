//! Monitors as the server writes them, and as it takes them.

use std::collections::BTreeMap;

use flowpick_detect::{Monitor, MonitorSource, Threshold, Unit, Window};
use flowpick_settings::monitor_fields;
use serde::{Deserialize, Serialize};
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, OneOfBuilder, SchemaType};
use utoipa::openapi::{RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Monitors {
    pub monitors: Vec<MonitorEntry>,
    /// The prefixes that raise no events in any monitor.
    pub never_alert: Vec<String>,
}

/// Describes the body that adds or changes a monitor.
pub(super) struct MonitorSettings;

impl ToSchema for MonitorSettings {}

impl PartialSchema for MonitorSettings {
    fn schema() -> RefOr<Schema> {
        let any_of = |types: Vec<Type>| ObjectBuilder::new().schema_type(SchemaType::from_iter(types));
        let mut body = ObjectBuilder::new().description(Some("A monitor's settings. What GET answered is taken too."));
        for field in monitor_fields() {
            let mut types = vec![Type::String, Type::Number, Type::Null];
            types.extend(field.takes_boolean.then_some(Type::Boolean));
            types.extend(field.takes_object.then_some(Type::Object));
            body = if field.takes_list {
                let list = ArrayBuilder::new().items(any_of(vec![Type::String, Type::Number]));
                body.property(
                    field.name,
                    OneOfBuilder::new().item(any_of(types)).item(list).description(Some(field.help)),
                )
            } else {
                body.property(field.name, any_of(types).description(Some(field.help)))
            };
        }
        body.into()
    }
}

/// What `top` reads of [`Monitors`], from a server of any release.
#[derive(Debug, Deserialize)]
pub(super) struct MonitorNames {
    pub monitors: Vec<Named>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Named {
    pub name: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct MonitorEntry {
    name: String,
    key: String,
    unit: Unit,
    /// Seconds, or null for all time.
    window: Option<f64>,
    threshold: ThresholdEntry,
    source: MonitorSource,
    /// Those of src, dst, prefix, proto, sport, dport and port that have items.
    filter: BTreeMap<String, Vec<String>>,
    #[serde(flatten)]
    alerting: Option<AlertingEntry>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum ThresholdEntry {
    Share(f64),
    Volume(u64),
}

/// Only a root knows these.
#[derive(Debug, Serialize, ToSchema)]
struct AlertingEntry {
    alert: bool,
    /// The scheme and the host. The rest is a secret.
    webhook: Option<String>,
    webhook_format: String,
    /// A fraction of the threshold.
    clear_below: f64,
    /// Seconds.
    clear_after: f64,
    never_alert: Vec<String>,
}

impl MonitorEntry {
    pub(super) fn new(monitor: &Monitor, at_root: bool) -> Self {
        let alerting = &monitor.alerting;
        Self {
            name: monitor.name.clone(),
            key: monitor.key.to_string(),
            unit: monitor.unit,
            window: match monitor.window {
                Window::All => None,
                Window::Sliding(length) => Some(length.as_secs_f64()),
            },
            threshold: match monitor.threshold {
                Threshold::Share(share) => ThresholdEntry::Share(share),
                Threshold::Volume(volume) => ThresholdEntry::Volume(volume),
            },
            source: monitor.source,
            filter: monitor.filter.lists().into_iter().map(|(field, items)| (field.to_string(), items)).collect(),
            alerting: at_root.then(|| AlertingEntry {
                alert: alerting.enabled,
                webhook: alerting.webhook.as_ref().map(ToString::to_string),
                webhook_format: alerting.format.to_string(),
                clear_below: alerting.clear_below,
                clear_after: alerting.clear_after.as_secs_f64(),
                never_alert: alerting.never.texts(),
            }),
        }
    }
}
