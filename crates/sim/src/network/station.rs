//! A model switch and its agent.

use flowpick_agent::{Agent, AgentOptions, Output};
use flowpick_detect::Timestamp;
use flowpick_link::{Action, Offset, Up};
use flowpick_model::Switch;

#[derive(Debug)]
pub(super) struct Station {
    pub(super) switch: Switch,
    pub(super) options: AgentOptions,
    pub(super) agent: Option<Agent>,
    pub(super) group: usize,
    /// From the agent's own clock to the simulation's.
    pub(super) clock: Offset,
    pub(super) control_bytes: u64,
    pub(super) peak_rules: u32,
}

impl Station {
    pub(super) fn start(&mut self, now: Timestamp) {
        let mut agent = Agent::new(self.options.clone());
        agent.switch_connected(self.clock.to_local(now), None);
        self.agent = Some(agent);
    }

    pub(super) fn next_timeout(&self) -> Timestamp {
        let agent = self.agent.as_ref().and_then(Agent::next_timeout).map(|due| self.clock.to_network(due));
        agent.into_iter().chain(self.switch.next_timeout()).min().unwrap_or(Timestamp::MAX)
    }

    pub(super) fn handle_timeout(&mut self, now: Timestamp) {
        self.switch.handle_timeout(now);
        let local = self.clock.to_local(now);
        if let Some(agent) = self.agent.as_mut().filter(|agent| agent.next_timeout().is_some_and(|due| due <= local)) {
            agent.handle_timeout(local);
        }
    }

    /// Hands the agent what the switch has to say, and says whether there was anything.
    #[inline]
    pub(super) fn hear_switch(&mut self, now: Timestamp) -> bool {
        let mut heard = false;
        while let Some(message) = self.switch.poll_output() {
            if let Some(agent) = &mut self.agent {
                self.control_bytes += message.encoded_len() as u64;
                agent.handle_message(self.clock.to_local(now), message);
                heard = true;
            }
        }
        heard
    }

    /// Lets the switch and the agent talk until both are quiet, and returns what the agent has for its parent.
    pub(super) fn converse(&mut self, now: Timestamp) -> Vec<Action<Up>> {
        let mut actions = Vec::new();
        let mut told = false;
        self.hear_switch(now);
        while let Some(agent) = &mut self.agent
            && let Some(output) = agent.poll_output()
        {
            match output {
                Output::Switch(message) => {
                    self.control_bytes += message.encoded_len() as u64;
                    self.switch.handle_message(now, message);
                    self.hear_switch(now);
                    told = true;
                }
                Output::Link(action) => actions.push(action),
                Output::Hangup => {
                    agent.switch_disconnected(self.clock.to_local(now));
                    agent.switch_connected(self.clock.to_local(now), None);
                }
                _ => {}
            }
        }
        if let Some(agent) = self.agent.as_ref().filter(|_| told) {
            self.peak_rules = self.peak_rules.max(agent.status().rules);
        }
        actions
    }
}
