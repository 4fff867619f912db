//! Sampling alone: no parent, and no count rules.

use std::pin::pin;
use std::time::Duration;

use flowpick_detect::{Dedup, Detection, FlowKey, SampleRate, Timestamp, Unit};
use flowpick_openflow::{Body, Message, PacketIn, WHOLE_FRAME};
use flowpick_pipeline::{Accounting, Delivery, Sampler, SwitchOptions};
use flowpick_proto::now;
use tokio::sync::mpsc;

use super::attachment::Input;
use super::feed::Feed;
use super::{Endpoint, Error, Target, detach};
use crate::sampling::{Rates, Taken};
use crate::sflow::{Intake, Sampled};
use crate::switch::{Goal, LEASE, Switch};

const REVIEW_PERIOD: Duration = Duration::from_millis(100);

#[derive(Debug, Clone)]
pub struct SampleOptions {
    pub unit: Unit,
    pub rate: SampleRate,
    /// Samples a second, under [`SampleRate::Auto`].
    pub budget: u32,
    pub dedup: Dedup,
    /// Sends the samples out of this port, by name or number, and none to the caller.
    pub monitor_port: Option<String>,
    /// Asks for whole frames, which a bridge cannot give.
    pub frames: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Sample {
    pub time: Timestamp,
    pub key: FlowKey,
    pub length: u32,
    /// The bytes or packets that the sample stands for.
    pub weight: f64,
    pub in_port: Option<u32>,
    /// As much of the frame as the switch delivered.
    pub frame: Option<Vec<u8>>,
}

/// Samples until `shutdown`, or until the receiver is dropped, and then takes its rules out.
pub async fn sample(
    endpoint: Endpoint,
    switch: SwitchOptions,
    options: SampleOptions,
    samples: mpsc::Sender<Sample>,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let sflow = (switch.sampler == Sampler::Sflow).then(|| Intake::new(switch.sflow.trunks.clone()));
    if sflow.is_some() && options.monitor_port.is_some() {
        return Err(Error::new("sFlow cannot send its samples out of a port").with_help("take them with --pcap"));
    }
    if options.frames && sflow.is_none() && matches!(endpoint.target, Target::Bridge(_)) {
        let reason = format!("{} gives no frames: Open vSwitch exports samples only as IPFIX", endpoint.target);
        return Err(Error::new(reason).with_help("take the samples as JSON Lines, or use --sampler sflow"));
    }
    if options.monitor_port.is_some() && options.rate == SampleRate::Auto {
        return Err(Error::new("samples that leave by a port do not show flowpick which rate to choose")
            .with_help("give --rate a number"));
    }
    let mut shutdown = pin!(shutdown);
    let mut feed = tokio::select! {
        feed = Feed::attach(endpoint, &switch) => feed?,
        () = &mut shutdown => return Ok(()),
    };
    let switch = Switch::new(feed.name.clone(), switch, rand::random::<u32>().into());
    let mut sampling = Sampling { switch, rates: Rates::default(), sflow, options, samples, shed: 0, warnings: None };
    let receiver = sampling.samples.clone();
    let outcome = tokio::select! {
        failure = sampling.work(&mut feed) => failure,
        () = receiver.closed() => Ok(()),
        () = shutdown => Ok(()),
    };
    if sampling.shed > 0 {
        tracing::warn!("{} samples were lost, unreadable, or dropped because the output was too slow", sampling.shed);
    }
    let Some(attachment) = &mut feed.attachment else { return outcome };
    outcome.and(detach::leave(sampling.switch, attachment).await)
}

#[derive(Debug)]
struct Sampling {
    switch: Switch,
    rates: Rates,
    sflow: Option<Intake>,
    options: SampleOptions,
    samples: mpsc::Sender<Sample>,
    shed: u64,
    /// The problems that have been logged. `None` until the switch is first programmed.
    warnings: Option<Vec<String>>,
}

impl Sampling {
    async fn work(&mut self, feed: &mut Feed) -> Result<(), Error> {
        let SampleOptions { unit, rate, budget, .. } = self.options;
        let mut detection = Detection { rate, sample_budget: budget, ..Detection::default() };
        detection.monitors.iter_mut().for_each(|monitor| monitor.unit = unit);
        self.rates.configure(now(), &detection, false);
        self.sflow.iter_mut().for_each(|sflow| sflow.pace.configure(now(), &detection));
        let mut reviews = tokio::time::interval(REVIEW_PERIOD);
        loop {
            if let Some(attachment) = &mut feed.attachment {
                detach::flush(&mut self.switch, attachment);
                attachment.set_sflow_rate(self.sflow.as_ref().map_or(0, |sflow| sflow.pace.wanted()));
            }
            tokio::select! {
                input = detach::step(&mut self.switch, feed.next()) => input?.into_iter().for_each(|input| self.handle(input, feed)),
                _ = reviews.tick() => self.review(feed),
            }
            if let Some(fault) = self.switch.fault().filter(|_| self.warnings.is_none()) {
                return Err(fault.into());
            }
            if self.switch.datapath_id().is_some() {
                let accounting = self.accounting(&feed.title)?;
                self.switch.aim(now(), Goal::Account(accounting));
            }
        }
    }

    fn accounting(&self, target: &str) -> Result<Accounting, Error> {
        let delivery = match &self.options.monitor_port {
            Some(port) => Delivery::Port(self.switch.port_number(port).ok_or_else(|| {
                Error::new(format!("{target} has no port {port:?}"))
                    .with_help("give the name or number of one of its ports")
            })?),
            None if self.options.frames => Delivery::Agent { max_len: WHOLE_FRAME },
            None => Delivery::HEADERS,
        };
        let usual = Accounting::new(&Detection { dedup: self.options.dedup, ..Detection::default() }, 1);
        Ok(Accounting { lanes: self.rates.current(), lease: Some(LEASE), delivery, ..usual })
    }

    fn review(&mut self, feed: &Feed) {
        let silent = self.sflow.as_mut().is_some_and(|sflow| sflow.review(now()).silent);
        if let Some((layout, ..)) = self.switch.installed() {
            self.rates.review(now(), layout);
            if self.warnings.is_none() {
                tracing::info!("{} is sampling, with the {} sampler", feed.title, layout.sampler());
                self.warnings = Some(Vec::new());
            }
        }
        let Some(logged) = &mut self.warnings else { return };
        let mut problems = self.switch.warnings().to_vec();
        problems.extend(feed.problems().chain(self.sflow.iter().flat_map(|sflow| sflow.problems(silent))));
        problems.extend(self.switch.fault().map(|fault| fault.sentence()));
        problems.iter().filter(|problem| !logged.contains(problem)).for_each(|problem| tracing::warn!("{problem}"));
        *logged = problems;
    }

    fn handle(&mut self, input: Input, feed: &Feed) {
        match input {
            Input::Message(Message { body: Body::PacketIn(packet), .. }) => {
                Taken::from_packet_in(&packet).into_iter().for_each(|taken| self.deliver(&taken, Some(&packet)));
            }
            Input::Record(record) => {
                Taken::from_record(&record).into_iter().for_each(|taken| self.deliver(&taken, None))
            }
            Input::LostSamples(lost) => {
                self.shed += lost;
                self.rates.observe(now(), 0, lost as f64, 0.0);
            }
            Input::Sflow => self.deliver_sflow(feed),
            Input::Exporter(exporter) => self.sflow.iter_mut().for_each(|sflow| sflow.set_exporter(&exporter)),
            Input::Malformed => self.shed += 1,
            _ => {}
        }
    }

    fn deliver(&mut self, taken: &Taken, packet: Option<&PacketIn>) {
        // Until then, samples come from whatever rules an earlier process left.
        if self.switch.installed().is_none() {
            return;
        }
        let sample = taken.key.zip(taken.tally(self.options.unit)).map(|(key, tally)| {
            self.rates.observe(now(), 0, 1.0, tally.sampled);
            let (in_port, frame) = (packet.and_then(PacketIn::in_port), packet.map(|packet| packet.data.clone()));
            Sample { time: now(), key, length: taken.length, weight: tally.sampled, in_port, frame }
        });
        self.shed += u64::from(sample.is_none_or(|sample| overflows(&self.samples, sample)));
    }

    fn deliver_sflow(&mut self, feed: &Feed) {
        let Some(intake) = &mut self.sflow else { return };
        let time = now();
        let receipt = intake.take(time, feed.datagrams(), self.switch.sflow_site(), |sampled| {
            let Sampled { key, packet, input: in_port, packets, .. } = sampled;
            let length = packet.headers.length;
            let weight = packets * if self.options.unit == Unit::Bytes { length.into() } else { 1.0 };
            let frame = Some(packet.frame.map_or_else(|| packet.headers.first_bytes(), Vec::from));
            self.shed += u64::from(overflows(&self.samples, Sample { time, key, length, weight, in_port, frame }));
        });
        self.shed += receipt.lost + receipt.malformed;
    }
}

fn overflows(samples: &mpsc::Sender<Sample>, sample: Sample) -> bool {
    matches!(samples.try_send(sample), Err(mpsc::error::TrySendError::Full(_)))
}
