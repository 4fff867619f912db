//! Which samplers a switch can run honestly.

use flowpick_openflow::GroupKind;

use crate::{Facts, Refusal, Sampler, Selection};

/// Chance is better than turns, which periodic traffic can fall in step with. Both see more than a checksum does.
const BEST_FIRST: [Sampler; 3] = [Sampler::Select, Sampler::RoundRobin, Sampler::Checksum];

#[derive(Debug, Clone, Copy)]
pub(super) struct Abilities {
    pub(super) payload: bool,
    pub(super) frame_length: bool,
    pub(super) chaining: bool,
}

/// Beside sFlow, Open vSwitch has one honest sampler, and that needs its database.
pub(super) fn check_attachment(facts: &Facts, sampler: Sampler) -> Result<(), Refusal> {
    let why = match sampler {
        _ if !facts.is_open_vswitch() => return Ok(()),
        Sampler::Sflow => return Ok(()),
        Sampler::Auto | Sampler::Ovs if facts.bridge.is_some() => return Ok(()),
        Sampler::Auto | Sampler::Ovs => {
            return Err(Refusal::new(
                format!("{} is an Open vSwitch, which cannot sample packets through OpenFlow alone", facts.title()),
                "use --ovs-bridge, on the switch's host, or --sampler sflow",
            ));
        }
        Sampler::Select | Sampler::RoundRobin => "Open vSwitch picks a bucket per flow, not per packet",
        Sampler::Checksum | Sampler::Compare => "Open vSwitch cannot match a checksum",
    };
    let help = match facts.bridge {
        Some(_) => "use --sampler ovs, or leave it at auto",
        None => "use --ovs-bridge, on the switch's host, and leave --sampler at auto",
    };
    Err(cannot(facts, sampler, why, help))
}

pub(super) fn choose(facts: &Facts, abilities: Abilities, wanted: Sampler) -> Result<Sampler, Refusal> {
    let obstacle = |sampler| obstacle(facts, abilities, sampler);
    let best = BEST_FIRST.into_iter().find(|&sampler| obstacle(sampler).is_none());
    let none =
        "use --sampler sflow; the others need select groups that choose for each packet, or a match on the IP payload";
    if wanted == Sampler::Auto {
        return best.ok_or_else(|| {
            let reasons = BEST_FIRST.map(|sampler| format!("{sampler}: {}", obstacle(sampler).unwrap_or_default()));
            Refusal::new(format!("{} has no honest sampler ({})", facts.title(), reasons.join("; ")), none)
        });
    }
    let Some(why) = obstacle(wanted) else { return Ok(wanted) };
    // Groups are probed only if they might be used, so they may yet do.
    let unprobed = !matches!(wanted, Sampler::Select | Sampler::RoundRobin) && facts.select_groups().is_some();
    let help = match best {
        _ if unprobed => "leave --sampler at auto".to_owned(),
        Some(best) => format!("use --sampler {best}, or leave it at auto"),
        None => none.to_owned(),
    };
    Err(cannot(facts, wanted, why, &help))
}

fn obstacle(facts: &Facts, abilities: Abilities, sampler: Sampler) -> Option<&'static str> {
    match sampler {
        Sampler::Auto | Sampler::Ovs => Some("it is not an Open vSwitch bridge"),
        Sampler::Select | Sampler::RoundRobin => group_obstacle(facts, abilities, sampler),
        Sampler::Checksum | Sampler::Compare if !abilities.payload => Some("it cannot match a checksum"),
        Sampler::Compare if !abilities.frame_length => Some("it cannot match a frame's length"),
        Sampler::Checksum | Sampler::Compare | Sampler::Sflow => None,
    }
}

fn group_obstacle(facts: &Facts, abilities: Abilities, sampler: Sampler) -> Option<&'static str> {
    let Some(groups) = facts.select_groups() else {
        return Some("it has no select groups");
    };
    match (facts.selection, sampler) {
        _ if groups.actions[GroupKind::Select as usize] & 1 == 0 => Some("its select groups cannot output"),
        (Selection::PerFlow, _) => Some("it picks a bucket per flow, not per packet"),
        (Selection::Unknown, _) => Some("its counters do not show whether it picks a bucket per packet"),
        (Selection::Even, Sampler::Select) => Some("its select groups have no weights"),
        (_, Sampler::RoundRobin) if !abilities.chaining => Some("its groups cannot be chained"),
        _ => None,
    }
}

fn cannot(facts: &Facts, sampler: Sampler, why: &str, help: &str) -> Refusal {
    Refusal::new(format!("{} cannot use the {sampler} sampler: {why}", facts.title()), help)
}
