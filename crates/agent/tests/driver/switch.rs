//! `--switch`, against the model switch.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use flowpick_agent::{Endpoint, OnStop, SampleOptions, Target, detach, sample};
use flowpick_detect::{Dedup, Detection, SampleRate, Unit};
use flowpick_lab::{Flow, wait_until};
use flowpick_model::{Exit, Profile, Server, Switch};
use flowpick_openflow::{Group, Rule};
use flowpick_packet::{FrameBuilder, Headers};
use flowpick_pipeline::SwitchOptions;
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};

use crate::{Running, block_on};

const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

fn model() -> Switch {
    let mut switch = Switch::new(Profile::default());
    switch.forward(None, Exit::Port(8)).unwrap();
    switch
}

fn at(address: &str) -> Endpoint {
    Endpoint::new(Target::Switch(address.parse().unwrap()))
}

fn listening() -> (Server, Endpoint) {
    let server = Server::listen(model(), ANY_PORT).unwrap();
    let endpoint = at(&format!("tcp:{}", server.address()));
    (server, endpoint)
}

fn contents(server: &Server) -> (Vec<Rule>, Vec<Group>) {
    server.with(|switch, _| (switch.flows().into_iter().map(|flow| flow.rule).collect(), switch.groups()))
}

fn packet() -> Headers {
    Headers::new(Flow::numbered(1).key(), 1000)
}

#[test]
fn a_flow_is_found_and_counted_across_a_lost_connection_and_then_the_switch_is_as_before() {
    let (server, endpoint) = listening();
    let before = contents(&server);
    let detection = Detection { rate: SampleRate::OneIn(1), ..Detection::default() };
    let running = Running::start(endpoint, detection, OnStop::Remove).unwrap();
    running.wait_until_up();

    let send = || (0..500).for_each(|_| assert_eq!(server.inject(1, &packet()).len(), 1));
    let shows = |bytes: u64| {
        let estimate = || running.root.view("heavy", 1)?.flows.first().map(|flow| flow.estimate);
        wait_until("the flow's exact volume", || estimate() == Some(bytes)).unwrap();
    };
    send();
    shows(500_000);
    running.wait_until("a count rule", |status| status.rules == 1);
    let is_installed = || contents(&server).0.iter().any(|rule| rule.to_string().contains("198.18.0.1"));
    wait_until("the switch to hold it", is_installed).unwrap();
    server.disconnect();
    send();
    shows(1_000_000);

    running.stop().unwrap();
    assert_eq!(contents(&server), before);
}

#[test]
fn a_switch_that_calls_is_programmed_and_detach_removes_what_an_agent_left() {
    let address = TcpListener::bind(ANY_PORT).unwrap().local_addr().unwrap();
    let endpoint = at(&format!("ptcp:{}:127.0.0.1", address.port()));
    let running = Running::start(endpoint.clone(), Detection::default(), OnStop::Leave).unwrap();
    running.wait_until("a word about the absent switch", |status| status.problems.concat().contains("not connected"));
    let server = Server::dial(model(), address).unwrap();
    running.wait_until_up();
    running.stop().unwrap();

    let (own, left) = (model().flows().len(), contents(&server));
    let removed = block_on(detach(endpoint)).unwrap();
    assert!(removed.rules > 0 && removed.groups > 0);
    assert_eq!((removed.rules, removed.groups), (left.0.len() - own, left.1.len()));
    assert_eq!((contents(&server).0.len(), contents(&server).1.len()), (own, 0));
}

#[test]
fn a_switch_that_is_not_there_is_named() {
    let address = TcpListener::bind(ANY_PORT).unwrap().local_addr().unwrap();
    let error = block_on(detach(at(&format!("tcp:{address}")))).unwrap_err();
    assert!(error.to_string().contains(&format!("cannot connect to switch \"tcp:{address}\"")), "{error}");
}

fn every_packet() -> SampleOptions {
    let (unit, rate) = (Unit::Packets, SampleRate::OneIn(1));
    SampleOptions { unit, rate, budget: 100, dedup: Dedup::Edge, monitor_port: None, frames: false }
}

#[test]
fn sampling_alone_gives_whole_frames_and_ends_when_nobody_reads_them() {
    let (server, endpoint) = listening();
    let (before, runtime, (sender, mut samples)) = (contents(&server), Runtime::new().unwrap(), mpsc::channel(100));
    let options = SampleOptions { frames: true, ..every_packet() };
    let task = runtime.spawn(sample(endpoint, SwitchOptions::default(), options, sender, std::future::pending()));

    let frame = FrameBuilder::new(Flow::numbered(1).key()).length(1000).build();
    let taken = flowpick_lab::wait_for("a sample", || {
        server.with(|switch, now| switch.handle_frame(now, 3, &frame).len());
        samples.try_recv().ok()
    });
    let taken = taken.unwrap();
    assert_eq!((taken.key, taken.weight, taken.in_port), (Flow::numbered(1).key(), 1.0, Some(3)));
    assert_eq!(taken.frame, Some(frame));

    drop(samples);
    runtime.block_on(task).unwrap().unwrap();
    assert_eq!(contents(&server), before);
}

#[test]
fn samples_can_leave_by_a_monitor_port() {
    let (server, endpoint) = listening();
    let (runtime, (sender, _samples), (stop, stopped)) =
        (Runtime::new().unwrap(), mpsc::channel(1), oneshot::channel::<()>());
    let options = SampleOptions { monitor_port: Some("p5".into()), ..every_packet() };
    let task =
        runtime.spawn(sample(endpoint, SwitchOptions::default(), options, sender, async { drop(stopped.await) }));

    let exits = || server.inject(1, &packet()).iter().map(|departure| departure.port).collect::<Vec<_>>();
    wait_until("a copy at the monitor port", || exits() == [5, 8]).unwrap();
    drop(stop);
    runtime.block_on(task).unwrap().unwrap();
    assert_eq!(exits(), [8]);
}
