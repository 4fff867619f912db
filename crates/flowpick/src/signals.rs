//! The request to stop.

use std::fs::File;

use flowpick_settings::Settings;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::failure::Failure;

/// Set by SIGINT, SIGTERM or SIGHUP, or by a part of the process that cannot go on.
#[derive(Debug, Clone)]
pub(crate) struct Stop(watch::Sender<bool>);

impl Stop {
    /// From here on these signals no longer end the process. That holds for a second one too, since a shell and a
    /// supervisor often each send one, and the rules would then stay on the switch.
    pub(crate) fn on_signals() -> Result<Self, Failure> {
        Self::on(|| true)
    }

    /// A daemon that has files to reload takes SIGHUP as the call for that, unless its terminal has closed.
    pub(crate) fn for_daemon(settings: &Settings) -> Result<Self, Failure> {
        let has_terminal = || File::open("/dev/tty").is_ok();
        let (reloads, had_terminal) = (!settings.files().is_empty(), has_terminal());
        Self::on(move || !reloads || had_terminal && !has_terminal())
    }

    fn on(hangup_stops: impl Fn() -> bool + Copy + Send + 'static) -> Result<Self, Failure> {
        let stop = Self(watch::Sender::new(false));
        let hangup = Some(SignalKind::hangup()).filter(|hangup| !is_ignored(*hangup));
        for kind in [SignalKind::interrupt(), SignalKind::terminate()].into_iter().chain(hangup) {
            let mut signals = signal(kind).map_err(|error| Failure::because("cannot catch signals", error))?;
            let stop = stop.clone();
            tokio::spawn(async move {
                while signals.recv().await.is_some() && Some(kind) == hangup && !hangup_stops() {}
                stop.request();
            });
        }
        Ok(stop)
    }

    pub(crate) fn request(&self) {
        self.0.send_replace(true);
    }

    pub(crate) fn is_requested(&self) -> bool {
        *self.0.borrow()
    }

    /// Gives up on `work` when a stop is requested.
    pub(crate) async fn unless_requested<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            done = work => Some(done),
            () = self.requested() => None,
        }
    }

    pub(crate) fn requested(&self) -> impl Future<Output = ()> + Send + use<> {
        let sender = self.0.clone();
        async move {
            // The wait fails only without a sender, and this future holds one.
            let _ = sender.subscribe().wait_for(|requested| *requested).await;
        }
    }
}

/// `nohup` starts a process with SIGHUP ignored, and catching the signal would undo that.
fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (kind.as_raw_value() - 1) & 1 == 1)
}
