//! The thread that writes the history, and starts over when the disk or the file fails.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use flowpick_detect::Timestamp;

use crate::history::Shared;
use crate::store::{Claim, Fault, Store};
use crate::{Options, counters};

const TICK: Duration = Duration::from_secs(1);
const TIDY_EVERY: Duration = Duration::from_secs(30);

pub(crate) struct Writer {
    options: Options,
    shared: Arc<Shared>,
    // Fields are dropped in this order, so the file is closed before another process may take it.
    store: Option<Store>,
    claim: Option<Claim>,
    next_tidy: Instant,
    /// The next opening reads the whole file.
    doubted: bool,
    /// The file that was last open, unless its loss has been noted.
    written: Option<PathBuf>,
}

impl Writer {
    pub(crate) fn new(options: Options, shared: Arc<Shared>) -> Self {
        Self { options, shared, store: None, claim: None, next_tidy: Instant::now(), doubted: false, written: None }
    }

    pub(crate) fn run(mut self, woken: &Receiver<()>) {
        let (shared, mut abandoned) = (self.shared.clone(), false);
        loop {
            let (request, closing) = {
                let state = shared.lock();
                (state.asked, state.closing || abandoned)
            };
            let outcome = self.write().or_else(|fault| self.mend(fault).and_then(|()| self.write()));
            self.report(outcome.as_ref().err());
            if closing {
                drop(self);
                shared.lock().trouble = Some("the history is closed".to_owned());
                shared.tried.send_replace(u64::MAX);
                return;
            }
            shared.tried.send_replace(request);
            // Those who wait for their events have been told, and need not wait for this too.
            if outcome.is_ok()
                && let Err(fault) = self.tidy().or_else(|fault| self.mend(fault))
            {
                self.report(Some(&fault));
            }
            if shared.lock().trouble.is_some() {
                std::thread::sleep(TICK / 4);
            }
            abandoned = woken.recv_timeout(TICK) == Err(RecvTimeoutError::Disconnected);
        }
    }

    fn write(&mut self) -> Result<(), Fault> {
        let suspect = std::mem::take(&mut self.shared.lock().suspect);
        let disturbed = self.store.as_ref().is_some_and(Store::is_disturbed);
        if suspect || disturbed || self.claim.as_ref().is_some_and(|claim| !claim.holds()) {
            self.doubted = true;
            self.let_go();
        }
        let store = match self.store.take() {
            Some(store) => store,
            None => self.open()?,
        };
        let store = self.store.insert(store);
        let batch = self.shared.lock().backlog.take();
        let written = store.write(&batch);
        let mut state = self.shared.lock();
        match written {
            Ok(()) => state.backlog.note_stored(&batch),
            Err(_) => state.backlog.put_back(batch),
        }
        let troubled = state.trouble.is_some();
        drop(state);
        // The trouble is over only when this works too.
        written.and_then(|()| if troubled { self.tidy() } else { Ok(()) })
    }

    fn open(&mut self) -> Result<Store, Fault> {
        let folder = self.options.folder.as_ref().ok_or(Fault::Homeless)?;
        let claim = match self.claim.take().filter(Claim::holds) {
            Some(claim) => claim,
            None => Claim::take(folder, &self.options.owner)?,
        };
        let path = self.claim.insert(claim).path.clone();
        let store = Store::open(&path, self.options.retention, self.doubted)?;
        self.doubted = false;
        if store.is_new && self.written.as_ref() == Some(&path) {
            self.note_loss(format!("the history {} was emptied; a new one is begun", path.display()));
        }
        self.written = Some(path.clone());
        let mut state = self.shared.lock();
        if store.is_new {
            state.backlog.store_again();
        }
        state.path = Some(path);
        Ok(store)
    }

    fn let_go(&mut self) {
        self.shared.lock().path = None;
        if let Some(path) = self.store.take().and_then(Store::close) {
            self.note_loss(format!("the history {} was deleted; a new one is begun", path.display()));
        }
    }

    /// Sets a damaged file aside. Any other fault is handed back.
    fn mend(&mut self, fault: Fault) -> Result<(), Fault> {
        if !matches!(fault, Fault::Full | Fault::Busy) {
            self.let_go();
        }
        let (Fault::Damaged(_), Some(claim)) = (&fault, &self.claim) else { return Err(fault) };
        let aside = claim
            .set_aside(now().as_secs_f64() as u64)
            .map_err(|error| Fault::Other(format!("{fault}, and cannot be moved: {error}")))?;
        counters::SET_ASIDE.inc();
        let (path, aside) = (claim.path.display(), aside.display());
        self.note_loss(format!(
            "cannot use the history {path}: {fault}; it is kept as {aside}, and a new one is begun"
        ));
        Ok(())
    }

    fn tidy(&mut self) -> Result<(), Fault> {
        let Some(store) = &mut self.store else { return Ok(()) };
        let retention = self.options.retention;
        if Instant::now() >= self.next_tidy || store.is_outgrowing() {
            let done = store.tidy(now().as_secs_f64() as i64)?;
            self.next_tidy = Instant::now() + if done { TIDY_EVERY.min(retention.age / 4) } else { Duration::ZERO };
        }
        counters::SIZE.set(store.bytes());
        Ok(())
    }

    fn note_loss(&mut self, loss: String) {
        self.written = None;
        tracing::warn!("{loss}");
        self.shared.lock().loss = Some(loss);
    }

    fn report(&self, fault: Option<&Fault>) {
        let place = self.claim.as_ref().map(|claim| &claim.path).or(self.options.folder.as_ref());
        let place = place.map(|place| format!(" {}", place.display())).unwrap_or_default();
        let trouble = fault.map(|fault| {
            format!("cannot write the history{place}: {fault}; detection and alerts go on; {}", fault.help())
        });
        counters::HEALTHY.set(fault.is_none().into());
        counters::ERRORS.add(fault.is_some().into());
        let before = std::mem::replace(&mut self.shared.lock().trouble, trouble.clone());
        match (before, trouble) {
            (None, Some(trouble)) => tracing::warn!("{trouble}"),
            (Some(_), None) => tracing::info!("the history is being written again"),
            _ => {}
        }
    }
}

fn now() -> Timestamp {
    SystemTime::now().into()
}
