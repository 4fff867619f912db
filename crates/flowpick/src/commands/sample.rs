//! `flowpick sample`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use flowpick_agent::{Sample, SampleOptions};
use flowpick_detect::{KeyFields, Lane, Unit};
use flowpick_packet::{LinkType, PcapWriter};
use flowpick_settings::Settings;
use serde::Serialize;
use tokio::sync::mpsc;

use crate::failure::Failure;
use crate::signals::Stop;
use crate::switches;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Write the sampled frames as a pcap file; - is standard output
    #[arg(long, value_name = "FILE", group = "form")]
    pcap: Option<PathBuf>,
    /// Have the switch send the sampled frames out of this port
    #[arg(long, value_name = "PORT", group = "form")]
    monitor_port: Option<String>,
    /// Print JSON Lines, which is the default
    #[arg(long, group = "form")]
    json: bool,
    /// Stop after this many samples
    #[arg(long, value_name = "N", conflicts_with = "monitor_port", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "sample")]
struct Line {
    time: f64,
    key: KeyFields,
    length: u32,
    /// How many of `unit` this sample stands for.
    weight: f64,
    unit: Unit,
    #[serde(skip_serializing_if = "Option::is_none")]
    in_port: Option<u32>,
}

pub(crate) async fn run(args: &Args, settings: &Settings) -> Result<(), Failure> {
    let switch = switches::one(settings, "sample")?;
    let detection = &settings.detection;
    let lane = detection.monitors[0].lane();
    let options = SampleOptions {
        unit: lane.unit,
        rate: detection.rate,
        budget: detection.sample_budget,
        dedup: detection.dedup,
        monitor_port: args.monitor_port.clone(),
        frames: args.pcap.is_some(),
    };
    let sink = Sink::open(args.pcap.as_deref())?;

    let stop = Stop::on_signals()?;
    let (sender, samples) = mpsc::channel(8192);
    let limit = args.count.unwrap_or(u64::MAX);
    // On a thread of its own, so that a reader who stalls cannot keep the rules on the switch.
    let writer = tokio::task::spawn_blocking(move || sink.drain(samples, limit, lane));
    flowpick_agent::sample(switch.endpoint, switch.options, options, sender, stop.requested()).await?;
    match tokio::time::timeout(std::time::Duration::from_secs(5), writer).await {
        Ok(Ok(written)) => written.map_err(Failure::of_output),
        Ok(Err(crash)) => Err(Failure::because("the writer crashed", crash)),
        Err(_) => Err(Failure::new("the last samples were not written, because nothing reads the output")),
    }
}

enum Sink {
    Lines(BufWriter<io::Stdout>),
    Pcap(PcapWriter<Box<dyn Write + Send>>),
}

impl Sink {
    fn open(pcap: Option<&Path>) -> Result<Self, Failure> {
        let output: Box<dyn Write + Send> = match pcap {
            None => return Ok(Self::Lines(BufWriter::new(io::stdout()))),
            Some(path) if path != Path::new("-") => Box::new(BufWriter::new(create(path)?)),
            Some(_) if io::stdout().is_terminal() => {
                return Err(Failure::usage("a pcap file is not for a terminal")
                    .with_help("name a file, or pipe it on: --pcap - | tcpdump -nr -"));
            }
            Some(_) => Box::new(BufWriter::new(io::stdout())),
        };
        PcapWriter::new(output, LinkType::ETHERNET).map(Self::Pcap).map_err(Failure::of_output)
    }

    fn drain(mut self, mut samples: mpsc::Receiver<Sample>, limit: u64, lane: Lane) -> io::Result<()> {
        for _ in 0..limit {
            let Some(sample) = samples.blocking_recv() else { break };
            self.write(&sample, lane)?;
            if samples.is_empty() {
                self.flush()?;
            }
        }
        self.flush()
    }

    fn write(&mut self, sample: &Sample, Lane { key, unit }: Lane) -> io::Result<()> {
        let Sample { time, length, weight, in_port, .. } = *sample;
        match self {
            Self::Lines(lines) => {
                let key = key.fields(&key.flow_key(&sample.key));
                serde_json::to_writer(
                    &mut *lines,
                    &Line { time: time.as_secs_f64(), key, length, weight, unit, in_port },
                )?;
                writeln!(lines)
            }
            Self::Pcap(pcap) => pcap.write(time, sample.frame.as_deref().unwrap_or_default(), length),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Lines(lines) => lines.flush(),
            Self::Pcap(pcap) => pcap.flush(),
        }
    }
}

/// The file is opened before the switch is reached, and a wrong address must not cost an earlier capture.
fn create(path: &Path) -> Result<File, Failure> {
    const HEADER: u64 = 24;
    if path.metadata().is_ok_and(|file| file.is_file() && file.len() > HEADER) {
        return Err(Failure::new(format!("{path:?} exists already")).with_help("remove it, or name another file"));
    }
    File::create(path).map_err(|error| Failure::because(format!("cannot write {path:?}"), error))
}
