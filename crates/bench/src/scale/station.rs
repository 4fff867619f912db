//! One model switch with its traffic, behind a Unix socket. Unlike the model's own server it needs no thread.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use flowpick_detect::{Slot, Timestamp};
use flowpick_model::{Exit, Profile, Switch};
use flowpick_openflow::{Body, Field, FlowCommand, Message, Rule, Splitter};
use flowpick_packet::Headers;
use flowpick_pipeline::Cookie;
use flowpick_proto::now;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::record::Record;
use super::traffic::{self, PROBE_PORT, Traffic};

/// Packets are run through the switch this often, and before each message, so that counters are never behind.
const BATCH: Duration = Duration::from_millis(100);
const PROBE_PACKETS: usize = 1000;

#[derive(Debug)]
pub(super) struct Station {
    number: u64,
    switch: Switch,
    traffic: Traffic,
    record: Record,
    /// The probes whose rules have been asked for, and have not yet taken effect.
    awaited: Vec<u16>,
    splitter: Splitter,
    unsent: Vec<u8>,
}

impl Station {
    pub(super) fn new(number: u64, traffic: Traffic, record: Record) -> Self {
        let mut switch = Switch::new(Profile { datapath_id: number, seed: rand::random(), ..Profile::default() });
        switch.forward(None, Exit::Port(2)).expect("an empty switch has room");
        let (awaited, splitter, unsent) = Default::default();
        Self { number, switch, traffic, record, awaited, splitter, unsent }
    }

    /// Serves the latest agent that has connected, and sends each probe that it is given, until there are no more.
    pub(super) async fn run(mut self, listener: UnixListener, mut probes: mpsc::Receiver<u16>) -> Result<()> {
        let (mut agent, mut buffer) = (None, vec![0; 1 << 13]);
        let mut next_batch = now() + BATCH.mul_f64(rand::random());
        let (mut timer, mut set_for) = (pin!(sleep(Duration::ZERO)), Timestamp(0));
        loop {
            tokio::select! {
                accepted = listener.accept() => (agent, self.splitter) = (Some(accepted?.0), Splitter::default()),
                read = read(&mut agent, &mut buffer) => match read {
                    Ok(length @ 1..) => self.receive(&buffer[..length])?,
                    _ => agent = None,
                },
                probe = probes.recv() => match probe {
                    Some(probe) => self.send_probe(probe),
                    None => return Ok(()),
                },
                () = &mut timer => {
                    let time = self.catch_up();
                    if time >= next_batch {
                        next_batch = (next_batch + BATCH).max(time);
                    }
                    set_for = Timestamp(0);
                }
            }
            self.take_output()?;
            if let Some(stream) = &mut agent
                && stream.write_all(&self.unsent).await.is_err()
            {
                agent = None;
            }
            self.unsent.clear();
            let due = self.switch.next_timeout().map_or(next_batch, |due| due.min(next_batch));
            if std::mem::replace(&mut set_for, due) != due {
                timer.as_mut().reset(Instant::now() + (due - now()));
            }
        }
    }

    /// Brings the switch up to the present, which it returns.
    fn catch_up(&mut self) -> Timestamp {
        let (time, mut totals, mut lasting) = (now(), Vec::<(Slot, u64)>::new(), Vec::new());
        while let Some(packet) = self.traffic.next(time) {
            self.switch.handle_packet(packet.time, 1, &Headers::new(packet.key, packet.length));
            let (slot, length) = (packet.time.slot(), u64::from(packet.length));
            add(&mut totals, slot, length);
            if packet.lasting {
                add(&mut lasting, (slot, packet.key), length);
            }
        }
        self.switch.handle_timeout(time);
        let rules = if self.awaited.is_empty() { Vec::new() } else { self.switch.flows() };
        let mut facts = self.record.facts();
        totals.into_iter().for_each(|(slot, bytes)| facts.slot(slot).total += bytes);
        lasting.into_iter().for_each(|((slot, key), bytes)| *facts.slot(slot).flows.entry(key).or_default() += bytes);
        let is_held = |probe: &mut u16| rules.iter().any(|held| probe_of(&held.rule) == Some(*probe));
        for probe in self.awaited.extract_if(.., is_held) {
            facts.probes.entry(probe).or_default().installed.entry(self.number).or_insert(time);
        }
        time
    }

    fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        let (time, mut changes) = (self.catch_up(), 0);
        self.splitter.push(bytes);
        while let Some(message) = self.splitter.next_message().transpose()? {
            if let Body::FlowMod(change) = &message.body
                && matches!(Cookie::decode(change.rule.cookie), Some(Cookie::Count { .. }))
            {
                changes += 1;
                self.awaited.extend(probe_of(&change.rule).filter(|_| change.command == FlowCommand::Add));
            }
            self.switch.handle_message(time, message);
        }
        self.record.facts().rule_changes += changes;
        Ok(())
    }

    fn send_probe(&mut self, number: u16) {
        let (time, headers) = (self.catch_up(), Headers::new(traffic::probe(number), 1400));
        for _ in 0..PROBE_PACKETS {
            self.switch.handle_packet(time, 1, &headers);
        }
        self.record.facts().probes.entry(number).or_default().first_packet = time;
    }

    fn take_output(&mut self) -> Result<()> {
        let mut samples = 0;
        while let Some(message) = self.switch.poll_output() {
            samples += u64::from(matches!(message, Message { body: Body::PacketIn(_), .. }));
            message.encode_into(&mut self.unsent)?;
        }
        self.record.facts().samples += samples;
        Ok(())
    }
}

async fn read(agent: &mut Option<UnixStream>, buffer: &mut [u8]) -> std::io::Result<usize> {
    match agent {
        Some(stream) => stream.read(buffer).await,
        None => pending().await,
    }
}

/// A batch has few slots and few lasting flows, so a list is quicker than a map.
fn add<K: PartialEq>(sums: &mut Vec<(K, u64)>, key: K, bytes: u64) {
    match sums.iter_mut().rev().find(|(known, _)| *known == key) {
        Some((_, sum)) => *sum += bytes,
        None => sums.push((key, bytes)),
    }
}

fn probe_of(rule: &Rule) -> Option<u16> {
    let (sport, dport) = Field::ports(flowpick_detect::FlowKey::UDP)?;
    rule.matches.exact(dport).filter(|port| *port == u128::from(PROBE_PORT))?;
    rule.matches.exact(sport).map(|number| number as u16)
}
