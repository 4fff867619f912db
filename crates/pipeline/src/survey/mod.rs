//! Decides whether flowpick can work on a switch without harm, and how.

mod ovs;
mod sampler;
mod standard;

use flowpick_openflow::{Rule, port};

use crate::layout::Tables;
use crate::{Bridge, Facts, Layout, Refusal, SwitchOptions};

/// The longest port name that OpenFlow 1.3 reports.
const NAME_BYTES: usize = 15;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Survey {
    pub layout: Layout,
    pub warnings: Vec<String>,
}

pub fn survey(facts: &Facts, options: &SwitchOptions) -> Result<Survey, Refusal> {
    let mut warnings = Vec::new();
    sampler::check_attachment(facts, options.sampler)?;
    // Without its database, there is no telling whether a bridge has a controller.
    let remote = facts.is_open_vswitch().then_some(Bridge { collector_set: 0, has_controller: true });
    let tables = match facts.bridge.or(remote) {
        Some(bridge) => Tables::Ovs(ovs::tables(facts, bridge, options, &mut warnings)?),
        None => Tables::Standard(standard::tables(facts, options, &mut warnings)?),
    };
    let mut trunks =
        options.trunks.iter().map(|trunk| trunk_number(facts, trunk, &mut warnings)).collect::<Result<Vec<_>, _>>()?;
    trunks.sort_unstable();
    trunks.dedup();
    Ok(Survey { layout: Layout { title: facts.title(), trunks, tables }, warnings })
}

fn trunk_number(facts: &Facts, trunk: &str, warnings: &mut Vec<String>) -> Result<u32, Refusal> {
    let reported = &trunk.as_bytes()[..trunk.len().min(NAME_BYTES)];
    let named = |name: &[u8]| facts.ports.iter().filter(|port| port.name.as_bytes() == name).collect::<Vec<_>>();
    let exact = named(trunk.as_bytes());
    let candidates = if exact.is_empty() { named(reported) } else { exact };
    match (candidates.as_slice(), trunk.parse::<u32>()) {
        ([port], _) => Ok(port.number),
        ([], Ok(number @ 1..=port::MAX)) => {
            if facts.ports.iter().all(|port| port.number != number) {
                warnings.push(format!("{} has no port {number} yet, which --trunks names", facts.title()));
            }
            Ok(number)
        }
        ([], _) => {
            let names: Vec<_> = facts.ports.iter().take(20).map(|port| format!("{:?}", port.name)).collect();
            let more = if facts.ports.len() > names.len() { ", and more" } else { "" };
            Err(Refusal::new(
                format!("{} has no port {trunk:?}", facts.title()),
                format!("give --trunks the names or numbers of its ports: {}{more}", names.join(", ")),
            ))
        }
        _ => Err(Refusal::new(
            format!("{} has several ports whose names start like {trunk:?}", facts.title()),
            "give --trunks the port's number",
        )),
    }
}

/// The miss rule that an owner needs in the unmark table, so that a `goto_table` to it forwards without flowpick too.
pub(crate) fn is_empty_miss(rule: &Rule) -> bool {
    rule.priority == 0 && rule.matches.is_any() && rule.instructions.is_empty()
}
