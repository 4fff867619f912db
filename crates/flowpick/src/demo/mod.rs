//! `flowpick demo`: a private network with traffic, and flowpick's numbers beside the true ones.

mod deployment;
mod doorway;
mod network;
mod report;
mod truth;

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use flowpick_lab::{Lab, Sender, wait_for};
use flowpick_terminal::{Input, Screen};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use self::deployment::{API_PORT, Deployment};
use self::doorway::Doorway;
use self::network::{Network, Shape};
use self::report::Report;
use self::truth::Truth;

const SECONDS_LIVE: u32 = 600;
const SECONDS_UNATTENDED: u32 = 10;
const REFRESH: Duration = Duration::from_millis(500);
/// Open vSwitch's counters are up to half a second behind, and so hold the last frame only after that.
const COUNTER_LAG_SECONDS: f64 = 1.0;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// One bridge under `flowpick run`, in place of the cluster
    #[arg(long)]
    single: bool,
    /// How long to send traffic [default: 600 in a terminal, otherwise 10]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=3600))]
    seconds: Option<u32>,
}

/// Returns the final table.
///
/// Must be called while the process has one thread, or a user without root's rights gets no namespace.
pub(crate) fn run(args: &Args) -> Result<String> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let live = io::stdout().is_terminal() && io::stdin().is_terminal();
    let seconds = args.seconds.unwrap_or(if live { SECONDS_LIVE } else { SECONDS_UNATTENDED });
    let shape = if args.single { Shape::Single } else { Shape::Cluster };

    eprintln!("Building a private network.");
    let doorway = Doorway::bind();
    let lab = Lab::new()?;
    let network = Network::build(&lab, shape)?;
    eprintln!("Starting flowpick.");
    let mut deployment = Deployment::start(&lab, shape)?;
    if interrupted.load(Ordering::Relaxed) {
        return Ok(String::new());
    }

    let page = doorway.and_then(|doorway| doorway.lead_to(API_PORT));
    let page = page.map_or_else(|error| format!("There is no page: {error}"), |url| format!("The page is at {url}"));
    eprintln!("{page}");
    eprintln!("Sending traffic for {seconds} s.");
    let sender = network.play(seconds)?;
    let mut demo = Demo { network: &network, deployment: &mut deployment, truth: Truth::default() };
    demo.watch(&sender, &interrupted, &format!("q quit   {page}"), live.then(Screen::enter).transpose()?)?;
    demo.conclude(sender)
}

struct Demo<'a, 'lab> {
    network: &'a Network<'lab>,
    deployment: &'a mut Deployment<'lab>,
    truth: Truth,
}

impl Demo<'_, '_> {
    /// Returns when the traffic ends or the user has seen enough.
    fn watch(
        &mut self,
        sender: &Sender,
        interrupted: &AtomicBool,
        hints: &str,
        mut screen: Option<Screen>,
    ) -> Result<()> {
        let mut drawn = None::<Instant>;
        while !sender.is_finished() && !interrupted.load(Ordering::Relaxed) {
            self.deployment.check_running()?;
            let Some(screen) = &mut screen else {
                std::thread::sleep(Truth::STEP);
                continue;
            };
            self.truth.record(self.network);
            if drawn.is_none_or(|drawn| drawn.elapsed() >= REFRESH) {
                screen.draw(&self.report(screen.width())?, hints)?;
                drawn = Some(Instant::now());
            }
            match screen.wait(Truth::STEP)? {
                Input::Quit => break,
                Input::Redraw => drawn = None,
                _ => {}
            }
        }
        Ok(())
    }

    /// Stops the traffic, lets the last counters come in, and compares.
    fn conclude(&mut self, sender: Sender) -> Result<String> {
        let sent = sender.stop()?;
        let received = self.network.sink().wait_for(sent.total.packets);
        let end = self.truth.record(self.network) + COUNTER_LAG_SECONDS;
        wait_for("flowpick's last report", || self.deployment.view().ok().filter(|view| view.end >= end))?;
        Ok(self.report(flowpick_terminal::width())? + &report::delivery(&sent, &received))
    }

    fn report(&self, width: usize) -> Result<String> {
        let (view, tree) = (self.deployment.view()?, self.deployment.tree()?);
        Ok(Report { network: self.network, view: &view, tree: &tree, truth: &self.truth.at(view.end) }.render(width))
    }
}
