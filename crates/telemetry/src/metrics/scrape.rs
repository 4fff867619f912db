//! Prometheus's text format, version 0.0.4.
//!
//! The prometheus-client crate writes only OpenMetrics, whose counters `promtool check metrics` finds fault with.

use std::collections::BTreeMap;
use std::fmt;

use flowpick_counters::{Kind, Latencies, Series};
use flowpick_terminal::printable;

const LONGEST_LABEL: usize = 256;

#[derive(Debug)]
struct Family {
    kind: &'static str,
    help: &'static str,
    /// By their labels, as they are written. A series that is given twice keeps its first value.
    series: BTreeMap<String, f64>,
}

/// Names are given without `flowpick_` and `_total`.
#[derive(Debug, Default)]
pub struct Scrape {
    families: BTreeMap<String, Family>,
    histograms: Vec<(&'static str, &'static str, &'static Latencies)>,
}

impl Scrape {
    pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

    pub fn gauge(&mut self, name: &str, help: &'static str, labels: &[(&str, &str)], value: impl Into<f64>) {
        self.add(format!("flowpick_{name}"), "gauge", help, labels, value.into());
    }

    pub fn counter(&mut self, name: &str, help: &'static str, labels: &[(&str, &str)], value: f64) {
        self.add(format!("flowpick_{name}_total"), "counter", help, labels, value);
    }

    pub fn histogram(&mut self, name: &'static str, help: &'static str, latencies: &'static Latencies) {
        self.histograms.push((name, help, latencies));
    }

    /// All that a crate counts.
    pub fn counted(&mut self, all: &[&Series]) {
        for series in all {
            match series.kind {
                Kind::Counter => self.counter(series.name, series.help, series.labels, series.get() as f64),
                Kind::Gauge => self.gauge(series.name, series.help, series.labels, series.get() as f64),
            }
        }
    }

    fn add(&mut self, name: String, kind: &'static str, help: &'static str, labels: &[(&str, &str)], value: f64) {
        let family = self.families.entry(name).or_insert_with(|| Family { kind, help, series: BTreeMap::new() });
        let labels: Vec<String> = labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        family.series.entry(labels).or_insert(value);
    }
}

/// The format could carry control characters, but they would reach whoever runs `curl` in a terminal.
fn escape(value: &str) -> String {
    printable(&value[..value.floor_char_boundary(LONGEST_LABEL)]).replace('\\', r"\\").replace('"', r#"\""#)
}

impl fmt::Display for Scrape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, Family { kind, help, series }) in &self.families {
            writeln!(f, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
            series.iter().try_for_each(|(labels, value)| writeln!(f, "{name}{labels} {value}"))?;
        }
        for (name, help, latencies) in &self.histograms {
            writeln!(f, "# HELP flowpick_{name} {help}\n# TYPE flowpick_{name} histogram")?;
            let mut all = 0;
            for (bound, count) in latencies.buckets() {
                let bound = if bound.is_finite() { bound.to_string() } else { "+Inf".to_owned() };
                writeln!(f, "flowpick_{name}_bucket{{le=\"{bound}\"}} {count}")?;
                all = count;
            }
            writeln!(f, "flowpick_{name}_sum {}\nflowpick_{name}_count {all}", latencies.sum().as_secs_f64())?;
        }
        Ok(())
    }
}
