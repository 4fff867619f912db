//! `flowpick check-config`.

use flowpick_detect::{Algorithm, Detection, Filter, SampleRate, Threshold, Window};
use flowpick_pipeline::{Sampler, SwitchOptions, preview};
use flowpick_settings::{Error, Settings, Switches};
use flowpick_terminal::{Column, Table, count, plural, printable, span, volume};

use crate::failure::Failure;
use crate::output;

/// All but the rules is printed as comments, so that the output stays a file that `ovs-ofctl` can read.
pub(crate) fn run(settings: &Settings) -> Result<(), Failure> {
    let detection = &settings.detection;
    settings.parse::<flowpick_agent::Address>("switch")?;
    settings.parse::<flowpick_sim::Topology>("topology")?;
    settings.chosen_monitor()?;
    if detection.algorithm == Algorithm::Exact {
        tracing::warn!("only replay can use the algorithm exact");
    }

    if let Err(error) = flowpick_aggregator::driver::check_storable(detection) {
        tracing::warn!("a cluster would refuse this: {error}");
    }

    let mut text = comment(&format!("The configuration is valid.\n\n{}\n{}", monitors(detection), limits(detection)));
    for (switch, options) in switches(settings)? {
        let contents =
            preview(detection, &options).map_err(|refusal| Failure::usage(refusal.reason).with_help(refusal.help))?;
        text += &format!("\n{}{contents}", comment(&format!("On {switch}, before any flow has a count rule:")));
    }
    output::text(&text)
}

fn switches(settings: &Settings) -> Result<Vec<(String, SwitchOptions)>, Error> {
    let options = settings.switch_options.clone();
    Ok(match (&settings.switches, options.sampler) {
        (Switches::Bridges(_), sampler) if !matches!(sampler, Sampler::Auto | Sampler::Ovs | Sampler::Sflow) => {
            let error = Error::new(format!("Open vSwitch cannot use the {sampler} sampler"))
                .with_help("use ovs, or leave it at auto");
            return Err(settings.blame("sampler", error));
        }
        (Switches::Bridges(bridges), _) => {
            // A bridge has no use for the forwarding table, and the preview would take it for a standard switch's.
            let bridge =
                |(name, options)| (format!("bridge {name:?}"), SwitchOptions { forward_table: None, ..options });
            bridges.iter().cloned().map(bridge).collect()
        }
        (Switches::Standard, Sampler::Ovs) => {
            let error =
                Error::new("the ovs sampler needs a local bridge").with_help("give ovs-bridge in place of switch");
            return Err(settings.blame("sampler", error));
        }
        (Switches::Standard, Sampler::Auto) => {
            let switch = "a switch with weighted select groups (auto asks the real one what it has)";
            vec![(switch.to_owned(), SwitchOptions { sampler: Sampler::Select, ..options })]
        }
        (Switches::Standard, Sampler::Sflow) => {
            // Without a forwarding table the preview would be a bridge's.
            let forward_table = options.forward_table.or(Some(32));
            vec![("a switch with the sflow sampler".to_owned(), SwitchOptions { forward_table, ..options })]
        }
        (Switches::None, Sampler::Sflow) => Vec::new(),
        (Switches::None, Sampler::Auto | Sampler::Ovs) => {
            vec![("an Open vSwitch bridge".to_owned(), SwitchOptions { forward_table: None, ..options })]
        }
        (_, sampler) => vec![(format!("a switch with the {sampler} sampler"), options)],
    })
}

fn comment(text: &str) -> String {
    text.lines().map(|line| format!("# {}", printable(line)).trim_end().to_owned() + "\n").collect()
}

fn monitors(detection: &Detection) -> String {
    let mut table = Table::new(["MONITOR", "KEY", "BY", "WINDOW", "THRESHOLD", "FILTER", "ALERTS"].map(Column::text));
    for monitor in &detection.monitors {
        let window = match monitor.window {
            Window::All => "all".to_owned(),
            Window::Sliding(length) => span(length.as_secs_f64()),
        };
        let threshold = match monitor.threshold {
            Threshold::Share(share) => format!("{}%", (share * 100.0) as f32),
            Threshold::Volume(exact) => format!("{} ({})", volume(exact, monitor.unit), count(exact)),
        };
        let filter = if monitor.filter.is_empty() { "-".to_owned() } else { brief(&monitor.filter) };
        let alerts = match &monitor.alerting.webhook {
            _ if !monitor.alerting.enabled => "off".to_owned(),
            Some(webhook) => webhook.to_string(),
            None => "no webhook".to_owned(),
        };
        let (key, unit) = (monitor.key.to_string(), monitor.unit.to_string());
        table.row([monitor.name.clone(), key, unit, window, threshold, filter, alerts]);
    }
    table.render(usize::MAX)
}

fn brief(filter: &Filter) -> String {
    const SHOWN: usize = 8;
    let list = |(field, items): (_, Vec<String>)| match items.len() {
        ..=SHOWN => format!("{field}={}", items.join(",")),
        all => format!("{field}={},… ({} in all)", items[0], count(all as u64)),
    };
    filter.lists().into_iter().map(list).collect::<Vec<_>>().join(" ")
}

fn limits(detection: &Detection) -> String {
    let Detection { algorithm, dedup, .. } = detection;
    let sampling = match detection.rate {
        SampleRate::Auto => format!("about {} a second", plural(detection.sample_budget.into(), "sample")),
        SampleRate::OneIn(every) => format!("1 sample in {} {}", count(every), detection.monitors[0].unit),
    };
    let (rules, changes) =
        (plural(detection.rules.into(), "count rule"), plural(detection.rule_changes.into(), "change"));
    format!("Algorithm {algorithm}, dedup {dedup}. Each switch: {sampling}, at most {rules} and {changes} a second.")
}
