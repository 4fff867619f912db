//! Samples by sFlow, beside count rules and alone.

use std::net::{IpAddr, Ipv4Addr};

use flowpick_agent::Agent;
use flowpick_detect::{Dedup, Detection, Kept, State, bounds};
use flowpick_link::{Event, LinkId};
use flowpick_model::Profile;
use flowpick_packet::{DataSource, FlowSample, Headers, OpenFlowPort, SampledPacket, SflowBuilder};
use flowpick_pipeline::Sampler;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::bench::{Bench, assert_near, flow};

const SWITCH: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 18, 255, 1));

/// A switch's sFlow agent.
#[derive(Default)]
struct Exporter {
    datagrams: u32,
    samples: u32,
    pool: u32,
    held: Vec<FlowSample<'static>>,
}

impl Exporter {
    /// A sample of a packet that came in at ifIndex 501.
    fn take(&mut self, headers: Headers, rate: u32) -> &mut FlowSample<'static> {
        (self.samples, self.pool) = (self.samples + 1, self.pool + rate);
        let packet = Some(SampledPacket { headers, ..SampledPacket::default() });
        let usual = FlowSample { rate, input: Some(501), packet, ..FlowSample::default() };
        self.held.push_mut(FlowSample { sequence: self.samples, pool: self.pool, ..usual })
    }

    fn begin(&mut self) -> SflowBuilder {
        self.datagrams += 1;
        SflowBuilder::new(SWITCH, 0, self.datagrams, self.datagrams)
    }

    fn datagram(&mut self) -> Vec<u8> {
        let mut builder = self.begin();
        self.held.drain(..).fold(&mut builder, |builder, sample| builder.flow(&sample)).build()
    }

    fn flush(&mut self, bench: &mut Bench) {
        deliver(bench, &self.datagram());
    }

    /// Each flow sends a packet every millisecond. All are sampled, and `batch` milliseconds' worth make a datagram.
    fn traffic(&mut self, bench: &mut Bench, flows: &[u32], milliseconds: u32, batch: u32) {
        for elapsed in 1..=milliseconds {
            for &number in flows {
                let before = bench.truth.get(&flow(number)).copied().unwrap_or(0);
                bench.packet(1, number);
                self.take(Headers::new(flow(number), (bench.truth[&flow(number)] - before) as u32), 1);
            }
            bench.wait(1);
            if elapsed % batch == 0 {
                self.flush(bench);
            }
        }
    }
}

fn deliver(bench: &mut Bench, datagram: &[u8]) {
    if bench.alive {
        bench.agent.handle_sflow(bench.now, [(SWITCH, datagram)].into_iter());
    }
}

fn with_rules(dedup: Dedup) -> Bench {
    let mut bench = Bench::new(Detection { dedup, ..Detection::default() }, Profile::default());
    (bench.options.switch.sampler, bench.options.switch.trunks) = (Sampler::Sflow, vec!["2".to_owned()]);
    bench.started()
}

fn alone() -> Bench {
    let mut bench = Bench::new(Detection::default(), Profile::default());
    bench.options.switch.sflow.trunks = vec![502];
    (bench.agent, bench.alive) = (Agent::without_openflow(bench.options.clone()), true);
    bench.agent.handle_link(bench.now, Event::Opened(LinkId(1)));
    bench.wait_until_up();
    bench
}

/// A second of 60 samples.
fn flood(bench: &mut Bench, exporter: &mut Exporter) {
    for _ in 0..10 {
        (0..6).for_each(|_| _ = exporter.take(frame(1), 1000));
        exporter.flush(bench);
        bench.wait(100);
    }
}

fn quiet(bench: &Bench) -> f64 {
    bench.reports.values().next_back().map_or(0.0, |report| report.lanes[0].totals.quiet)
}

fn frame(number: u32) -> Headers {
    Headers::new(flow(number), 1000)
}

#[test]
fn a_flow_counts_once_as_its_rule_comes_and_goes_however_long_its_samples_are_held() {
    for batch in [1, 40] {
        let (mut bench, mut exporter) = (with_rules(Dedup::Edge), Exporter::default());
        exporter.traffic(&mut bench, &[1, 2], 210, batch);
        bench.suspect([1]);
        exporter.traffic(&mut bench, &[1, 2], 1010, batch);
        bench.suspect([]);
        exporter.traffic(&mut bench, &[1, 2], 200, batch);
        bench.wait(700);

        let (ruled, sent) = (bench.tally(1), bench.sent(1));
        assert_near(ruled.counted, sent * 1010.0 / 1420.0, 0.03);
        assert_near(ruled.volume(), sent, 0.005);
        assert!((ruled.volume() - sent).abs() <= ruled.slack.max(1.0), "{ruled:?} for {sent}");
        assert_eq!((bench.tally(2).sampled, bench.missing_slots()), (bench.sent(2), 0));
        assert!(bench.sightings.iter().any(|(_, sighting)| sighting.key == flow(2)));
    }
}

#[test]
fn a_restarted_agent_does_not_add_samples_to_what_the_old_rules_counted() {
    let (mut bench, mut exporter) = (with_rules(Dedup::Edge), Exporter::default());
    exporter.traffic(&mut bench, &[1], 300, 300);
    bench.suspect([1]);
    exporter.traffic(&mut bench, &[1], 1200, 300);
    bench.alive = false;
    exporter.traffic(&mut bench, &[1], 250, 300);
    bench.start();
    exporter.traffic(&mut bench, &[1], 900, 300);
    bench.wait(700);
    assert_near(bench.tally(1).volume(), bench.sent(1), 0.001);
}

#[test]
fn packets_that_another_switch_has_accounted_are_set_aside() {
    for (dedup, taken) in [(Dedup::Edge, vec![1, 2]), (Dedup::Vlan, vec![1, 2, 3]), (Dedup::None, vec![1, 2, 3, 4])] {
        let (mut bench, mut exporter) = (with_rules(dedup), Exporter::default());
        let trunk = OpenFlowPort { datapath_id: Profile::default().datapath_id, number: 2 };
        deliver(&mut bench, &exporter.begin().port(502, trunk).build());
        let marked = |number| Headers { vlan: Some(1 << (13 + bench.plan.detection.mark_bit)), ..frame(number) };

        exporter.take(frame(1), 1);
        exporter.take(marked(2), 1);
        exporter.take(frame(3), 1).input = Some(502);
        exporter.take(marked(4), 1).input = Some(502);
        let egress = exporter.take(frame(5), 1);
        (egress.source, egress.output) = (DataSource { class: 0, index: 508 }, Some(508));
        exporter.flush(&mut bench);
        bench.wait(700);

        assert_eq!((1..=5).filter(|number| bench.tally(*number).sampled > 0.0).collect::<Vec<_>>(), taken, "{dedup}");
        assert!(!bench.has_problem("ifIndex"));
    }
}

#[test]
fn each_sample_is_weighed_by_its_own_rate() {
    let (mut bench, mut exporter) = (alone(), Exporter::default());
    for (number, rate) in [(1, 64), (2, 4096), (1, 512)] {
        exporter.take(frame(number), rate);
    }
    exporter.take(frame(3), 64).input = Some(502);
    exporter.flush(&mut bench);
    bench.wait(300);
    assert_eq!([1, 2, 3].map(|number| bench.tally(number).sampled), [576_000.0, 4_096_000.0, 0.0]);
    assert!(bench.sightings.is_empty() && bench.to_switch.is_empty());
}

#[test]
fn lost_late_and_repeated_datagrams_leave_the_estimate_right() {
    let (mut bench, mut exporter, mut late) = (alone(), Exporter::default(), None);
    for round in 0..1000 {
        (0..6).for_each(|_| _ = exporter.take(frame(1), 100));
        let datagram = exporter.datagram();
        match round % 5 {
            1 if round < 900 => {}
            2 => late = Some(datagram),
            _ => [&datagram, &datagram].into_iter().chain(&late.take()).for_each(|bytes| deliver(&mut bench, bytes)),
        }
        bench.wait(5);
    }
    bench.wait(300);
    assert_near(bench.tally(1).sampled, 6000.0 * 100.0 * 1000.0, 0.001);
    assert_near(bench.agent.status().lost_samples as f64, 180.0 * 6.0, 0.05);
}

#[test]
fn a_long_run_of_lost_samples_widens_the_bounds_and_goes_to_no_flow() {
    let (mut bench, mut exporter) = (alone(), Exporter::default());
    for (number, samples, arrives) in [(1, 6, true), (2, 1000, false), (1, 6, true)] {
        (0..samples).for_each(|_| _ = exporter.take(frame(number), 10));
        let datagram = exporter.datagram();
        if arrives {
            deliver(&mut bench, &datagram);
        }
        bench.wait(200);
    }
    assert_eq!((bench.tally(1).sampled, bench.totals().unseen), (120_000.0, 10_000_000.0));
}

#[test]
fn a_switch_is_missing_until_its_first_datagram_and_up_all_the_same() {
    for mut bench in [alone(), with_rules(Dedup::Edge)] {
        bench.wait(1000);
        assert!(quiet(&bench) > 0.5);
        bench.wait(5000);
        assert!(bench.has_problem("no sFlow has come") && bench.agent.status().state == State::Up);
        assert!(bench.reports.values().rev().take(5).all(|report| report.missing == ["s1"]));
        Exporter::default().flush(&mut bench);
        bench.wait(1000);
        assert!(bench.reports.values().rev().take(5).all(|report| report.missing.is_empty()));
        assert_eq!(quiet(&bench), 0.0);
    }
}

#[test]
fn a_switch_that_falls_silent_is_missing() {
    let (mut bench, mut exporter) = (alone(), Exporter::default());
    exporter.take(frame(1), 10);
    exporter.flush(&mut bench);
    bench.wait(6000);
    assert!(bench.has_problem("stopped sending") && bench.missing_slots() > 0 && bench.totals().unknown > 0.0);

    exporter.flush(&mut bench);
    bench.wait(300);
    let missing = bench.missing_slots();
    bench.wait(1000);
    assert!(bench.agent.status().problems.is_empty() && bench.missing_slots() == missing);
}

#[test]
fn a_second_switch_and_nonsense_are_refused_and_counted() {
    let (mut bench, mut exporter) = (alone(), Exporter::default());
    let sample = *exporter.take(frame(1), 1);
    let whole = exporter.datagram();
    let other = SflowBuilder::new([198, 18, 255, 2].into(), 0, 7, 7).flow(&sample).build();
    [&whole[..], &other, &whole[..20], b"GET /"].into_iter().for_each(|datagram| deliver(&mut bench, datagram));
    bench.wait(300);
    assert_eq!((bench.tally(1).sampled, bench.agent.status().malformed), (1000.0, 3));
    assert!(bench.has_problem("second sFlow agent, 198.18.255.2"));
}

#[test]
fn without_rules_the_bounds_hold_also_where_reports_are_thinned() {
    const FLOWS: u32 = 4000;
    let (mut bench, mut exporter, mut random) = (alone(), Exporter::default(), SmallRng::seed_from_u64(3));
    let mut truth = vec![0.0; FLOWS as usize];
    for _ in 0..1000 {
        for _ in 0..3000 {
            let (number, length) = (f64::from(FLOWS).powf(random.random()) as u32, random.random_range(64..=1514));
            truth[number as usize] += f64::from(length);
            if random.random_ratio(1, 50) {
                exporter.take(Headers::new(flow(number), length), 50);
            }
        }
        exporter.flush(&mut bench);
        bench.wait(1);
    }
    bench.wait(300);

    assert_eq!(bench.reports.values().map(|report| report.lanes[0].flows.len()).max(), Some(256));
    let totals = bench.totals();
    let held = (1..FLOWS).filter(|number| {
        let (low, high) = bounds(&Kept { tally: bench.tally(*number), evicted: 0.0 }, &totals);
        (low..=high).contains(&truth[*number as usize])
    });
    assert!(held.count() as u32 >= FLOWS * 99 / 100);
    assert_near((1..FLOWS).map(|number| bench.tally(number).sampled).sum(), truth.iter().sum(), 0.02);
}

#[test]
fn a_busy_switch_that_goes_quiet_is_missing_from_then_on_unless_its_next_datagram_shows_no_loss() {
    for lost in [true, false] {
        let (mut bench, mut exporter) = (alone(), Exporter::default());
        flood(&mut bench, &mut exporter);
        bench.wait(1400);
        assert_near(quiet(&bench), 1.5, 0.1);
        assert_eq!(bench.missing_slots(), 0);
        bench.wait(1500);
        assert_near(bench.missing_slots() as f64, 30.0, 0.05);

        exporter.datagrams += u32::from(lost);
        exporter.flush(&mut bench);
        bench.wait(1000);
        assert_near(bench.missing_slots() as f64, if lost { 30.0 } else { 0.0 }, 0.05);
        assert_eq!((quiet(&bench) > 0.0, bench.tally(1).sampled), (lost, 60e6));
    }
}

#[test]
fn a_switch_with_rules_also_says_that_it_is_quiet_and_owns_up_to_a_loss() {
    let (mut bench, mut exporter) = (with_rules(Dedup::Edge), Exporter::default());
    flood(&mut bench, &mut exporter);
    bench.wait(2900);
    assert_near(quiet(&bench), 3.0, 0.1);
    exporter.datagrams += 1;
    exporter.flush(&mut bench);
    bench.wait(500);
    assert!(bench.missing_slots() > 0 && bench.totals().unknown > 0.0);
}
