//! The rules for a configuration, without a switch.

use flowpick_detect::{Detection, SampleRate, Unit};
use flowpick_openflow::{Field, GroupFeatures, Port, Rule, TableFeatures};

use crate::{Accounting, Bridge, Contents, Facts, Refusal, Sampler, Selection, SwitchOptions, survey};

/// What flowpick would install on an empty Open vSwitch bridge. If the options ask for a standard switch, it is one
/// that can do everything. Trunks that are given by name get the lowest free numbers.
pub fn preview(detection: &Detection, options: &SwitchOptions) -> Result<Contents, Refusal> {
    let mut facts =
        Facts { name: "preview".to_owned(), tables: 254, ports: ports(&options.trunks), ..Facts::default() };
    if matches!(options.sampler, Sampler::Auto | Sampler::Ovs | Sampler::Sflow) && options.forward_table.is_none() {
        facts.bridge = Some(Bridge { collector_set: 1, has_controller: false });
    } else {
        let matchable = vec![(Field::IpPayload(2), true), (Field::FrameLength, true)];
        let features = |table| TableFeatures {
            table,
            metadata_match: u64::MAX,
            metadata_write: u64::MAX,
            matchable: matchable.clone(),
            ..TableFeatures::default()
        };
        let all = u32::MAX;
        facts.table_features = (0..facts.tables).map(features).collect();
        facts.group_features =
            Some(GroupFeatures { kinds: all, capabilities: all, max_groups: [all; 4], actions: [all; 4] });
        facts.selection = Selection::Weighted;
        facts.rules = vec![Rule::new(0, 0).goto(options.forward_table.unwrap_or(32))];
    }
    let mut accounting = Accounting::new(detection, 1);
    for (lane, rate) in &mut accounting.lanes {
        *rate = match (detection.rate_in(lane.unit), lane.unit) {
            (SampleRate::OneIn(rate), _) => rate,
            // The real rate follows the traffic.
            (SampleRate::Auto, Unit::Bytes) => 16_384,
            (SampleRate::Auto, Unit::Packets) => 16,
        };
    }
    Ok(survey(&facts, options)?.layout.compile(&accounting)?.contents)
}

fn ports(trunks: &[String]) -> Vec<Port> {
    let taken: Vec<u32> = trunks.iter().filter_map(|trunk| trunk.parse().ok()).collect();
    let names = trunks.iter().filter(|trunk| trunk.parse::<u32>().is_err());
    let numbers = (1..).filter(|number| !taken.contains(number));
    names.zip(numbers).map(|(name, number)| Port { number, name: name.clone(), ..Port::default() }).collect()
}
