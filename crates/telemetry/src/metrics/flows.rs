//! A monitor's totals and its large flows.

use flowpick_detect::View;

use super::Scrape;

/// Flows of one monitor that get series. Each new flow is a new series, which Prometheus keeps long after it ends.
const MOST_FLOWS: usize = 100;

impl Scrape {
    pub fn view(&mut self, view: &View) {
        let unit = view.unit.to_string();
        let monitor = [("monitor", view.monitor.as_str()), ("unit", &unit)];
        let large = || view.flows.iter().filter(|flow| flow.large);
        let left_out = large().count().saturating_sub(MOST_FLOWS);
        for (name, help, value) in [
            ("monitor_volume", "All traffic in the monitor's window", view.total as f64),
            ("monitor_unseen_volume", "The part of that traffic that belongs to no known flow", view.unseen as f64),
            ("monitor_threshold_volume", "The volume that makes a flow large", view.threshold as f64),
            (
                "monitor_window_seconds",
                "The time that the volumes cover",
                ((view.end - view.start) * 1e3).round() / 1e3,
            ),
            ("monitor_complete", "Whether the data of every switch is in", view.complete.into()),
            ("monitor_large_flows", "Flows over the threshold", large().count() as f64),
            ("monitor_omitted_flows", "Large flows that have no series, being too many", left_out as f64),
        ] {
            self.gauge(name, help, &monitor, value);
        }
        for flow in large().take(MOST_FLOWS) {
            let key: Vec<_> = flow.key.named().collect();
            let labels: Vec<_> = monitor.into_iter().chain(key.iter().map(|(name, it)| (*name, it.as_str()))).collect();
            for (name, help, value) in [
                ("flow_volume", "A large flow's estimated volume in the monitor's window", flow.estimate as f64),
                ("flow_low_volume", "The lower bound of a large flow's volume", flow.low as f64),
                ("flow_high_volume", "The upper bound of a large flow's volume", flow.high as f64),
                ("flow_counted", "Whether a large flow has a count rule", flow.counted.into()),
            ] {
                self.gauge(name, help, &labels, value);
            }
        }
    }
}
