//! The demo's table.

use flowpick_detect::{FlowView, KeySpec, Tree, Unit, View};
use flowpick_lab::Tally;
use flowpick_terminal::{Column, Table, count, flow_name, percent, tree_table, volume};

use super::network::{Network, Path, Shape, large_flows};
use super::truth::Bytes;

const SINGLE_MAP: &str = "a ── s1 ── z    One Open vSwitch bridge under `flowpick run`.\n";

const CLUSTER_MAP: &str = "\
a     b     c         Three Open vSwitch bridges, each with an agent, under two
│     │     │         tiers of aggregators that find each other through etcd.
s1 ── s2 ── s3 ── z   A VLAN mark keeps a packet from being counted twice.
";

const CLUSTER_NOTES: &str = "\
sequential: crosses s1, s2 and s3, and is counted once.
split: a third enters at each bridge, under the threshold. The sum is over it.
";

pub(super) struct Report<'a> {
    pub(super) network: &'a Network<'a>,
    pub(super) view: &'a View,
    pub(super) tree: &'a Tree,
    pub(super) truth: &'a Bytes,
}

impl Report<'_> {
    pub(super) fn render(&self, width: usize) -> String {
        let (map, notes) = match self.network.shape {
            Shape::Single => (SINGLE_MAP, ""),
            Shape::Cluster => (CLUSTER_MAP, CLUSTER_NOTES),
        };
        format!("{map}\n{}{notes}\n{}", self.comparison(width), tree_table(self.tree, width))
    }

    fn comparison(&self, width: usize) -> String {
        let mut table = Table::new([
            Column::text("FLOW"),
            Column::number("FLOWPICK"),
            Column::number("TRUE"),
            Column::number("ERROR"),
            Column::number("BOUNDS").spare(3),
            Column::text("ENTERS").spare(2),
            Column::text("NOTE"),
        ]);
        let mut errors = Vec::new();
        for large in large_flows() {
            let key = large.flow.key();
            let Some(&truth) = self.truth.large.get(&key) else { continue };
            let fields = KeySpec::default().fields(&key);
            let found = self.view.flows.iter().find(|flow| flow.key == fields);
            let estimate = found.map_or(0, |flow| flow.estimate);
            errors.push(error(estimate, truth).abs());
            let note = match (found, self.network.shape, large.path) {
                (None | Some(FlowView { large: false, .. }), ..) => "not found",
                (_, Shape::Cluster, Path::Sequential) => "sequential",
                (_, Shape::Cluster, Path::Split) => "split",
                _ => "",
            };
            let bounds = found.map(|flow| format!("{} – {}", bytes(flow.low), bytes(flow.high))).unwrap_or_default();
            let enters = found.map(|flow| flow.enters.join(",")).unwrap_or_default();
            table.row(row(flow_name(&fields), estimate, truth, [bounds, enters, note.to_owned()]));
        }
        if errors.is_empty() {
            return "Waiting for the first report.\n".to_owned();
        }
        table.row(row("all traffic".to_owned(), self.view.total, self.truth.total, Default::default()));

        let reported = self.view.flows.iter().filter(|flow| flow.large).count();
        let mean = percent(errors.iter().sum::<f64>() / errors.len() as f64);
        let threshold = bytes(self.view.threshold);
        let mut text = table.render(width);
        text += &format!("\nMean error: {mean}. TRUE is a capture at z. {reported} flows are over {threshold}.\n");
        if !self.view.complete {
            text += &format!("Incomplete: data from {} is missing.\n", self.view.missing.join(", "));
        }
        text
    }
}

/// Whether forwarding came to any harm.
pub(super) fn delivery(sent: &Tally, received: &Tally) -> String {
    let (left, arrived) = (count(sent.total.packets), count(received.total.packets));
    let verdict = if sent == received { "each as it was sent" } else { "NOT as they were sent" };
    format!("\n{arrived} of {left} frames arrived, {verdict}.\n")
}

fn row(name: String, estimate: u64, truth: u64, [bounds, enters, note]: [String; 3]) -> [String; 7] {
    [name, bytes(estimate), bytes(truth), format!("{:+.2}%", 100.0 * error(estimate, truth)), bounds, enters, note]
}

fn error(estimate: u64, truth: u64) -> f64 {
    estimate as f64 / truth as f64 - 1.0
}

fn bytes(bytes: u64) -> String {
    volume(bytes, Unit::Bytes)
}
