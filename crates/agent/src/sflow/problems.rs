//! What an operator is told about a switch's sFlow.

use std::net::IpAddr;

use super::Intake;

/// This many egress samples in a row mean that the switch takes no others.
const EGRESS_ONLY: u32 = 200;

impl Intake {
    pub(crate) fn problems(&self, silent: bool) -> impl Iterator<Item = String> {
        let silent = silent.then_some(match self.agent {
            Some(_) => "the switch has stopped sending sFlow; if it is only idle, have it send counter samples",
            None => "no sFlow has come from the switch; point its collector at --sflow-listen",
        });
        let egress = (self.egress_run >= EGRESS_ONLY)
            .then_some("the switch sends only egress samples, which are set aside; turn on ingress sampling");
        let guessed = self.ports.guessed.map(|port| {
            format!("the switch has not said which ifIndex its trunk {port} has, so that is taken to be {port}; give --sflow-trunks")
        });
        let rival = self.rival.as_ref().map(|(sentence, _)| sentence.clone());
        silent.into_iter().chain(egress).map(str::to_owned).chain(guessed).chain(rival)
    }
}

pub(super) fn rivalry(known: (IpAddr, IpAddr), other: (IpAddr, IpAddr), succeeds: bool) -> String {
    let [known, other] = [known, other].map(|(sender, agent)| format!("{agent} (sent from {sender})"));
    let what = match succeeds {
        true => format!("the sFlow agent {other} has taken the place of {known}, which fell silent"),
        false => format!("datagrams of a second sFlow agent, {other}, are refused, since this switch is {known}"),
    };
    format!("{what}; give each switch its own flowpick agent and --sflow-listen")
}
