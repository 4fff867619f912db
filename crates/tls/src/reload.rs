//! Follows the files from which a process has loaded certificates.
//!
//! One thread reads them all again every second. Comparing what they hold finds every way of replacing a file, which
//! times of change and inotify do not, and a disk that hangs holds up no handshake.

use std::fmt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};
use std::time::{Duration, SystemTime};

use crate::Error;
use crate::pem::{Pem, Validity, date};

const PERIOD: Duration = Duration::from_secs(1);

static FOLLOWED: Mutex<Vec<Weak<dyn Follow>>> = Mutex::new(Vec::new());

/// When the certificate in use from a file runs out. Of several authorities, this is the one that lasts longest.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Expiry {
    pub file: PathBuf,
    pub not_after: SystemTime,
}

/// One for each file of certificates that this process uses.
pub fn expiries() -> Vec<Expiry> {
    sorted(followed().iter().map(|files| files.expiry()).collect())
}

/// The files of this process that cannot be reloaded, or whose certificates do not hold now. One sentence each.
pub fn problems() -> Vec<String> {
    sorted(followed().iter().flat_map(|files| files.problems()).collect())
}

fn sorted<T: Ord>(mut all: Vec<T>) -> Vec<T> {
    all.sort();
    all.dedup();
    all
}

fn followed() -> Vec<Arc<dyn Follow>> {
    let mut all = lock(&FOLLOWED);
    all.retain(|files| files.strong_count() > 0);
    all.iter().filter_map(Weak::upgrade).collect()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What is made from a set of files, of which the first holds the certificates.
pub(crate) trait Material: Sized + Send + Sync + 'static {
    fn parse(paths: &[PathBuf], texts: &[Pem]) -> Result<(Self, Validity), Error>;
}

trait Follow: Send + Sync {
    fn refresh(&self);
    fn expiry(&self) -> Expiry;
    fn problems(&self) -> Vec<String>;
}

pub(crate) struct Followed<T> {
    paths: Vec<PathBuf>,
    state: Mutex<State<T>>,
}

struct State<T> {
    texts: Vec<Pem>,
    value: Arc<T>,
    validity: Validity,
    /// Why the last reading was not taken.
    failure: Option<Error>,
    problems: Vec<String>,
}

impl<T: Material> Followed<T> {
    pub(crate) fn load(paths: Vec<PathBuf>) -> Result<Arc<Self>, Error> {
        static THREAD: Once = Once::new();
        let texts = read(&paths)?;
        let (value, validity) = T::parse(&paths, &texts)?;
        let state = State { texts, value: Arc::new(value), validity, failure: None, problems: Vec::new() };
        let this = Arc::new(Self { paths, state: Mutex::new(state) });
        this.report(&mut lock(&this.state), None);
        lock(&FOLLOWED).push(Arc::<Self>::downgrade(&this));
        THREAD.call_once(|| {
            if let Err(cause) = std::thread::Builder::new().name("certificates".to_owned()).spawn(keep_following) {
                tracing::error!("certificates will not be reloaded, since a thread cannot be started: {cause}");
            }
        });
        Ok(this)
    }

    pub(crate) fn current(&self) -> Arc<T> {
        lock(&self.state).value.clone()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.paths[0]
    }

    fn report(&self, state: &mut State<T>, failure: Option<Error>) {
        let (now, file, validity) = (SystemTime::now(), self.path().display(), state.validity);
        let mut problems = Vec::from_iter(failure.map(|cause| format!("{cause}; going on with what was read before")));
        if now > validity.not_after {
            problems.push(format!("the certificate in {file} expired at {}; renew it", date(validity.not_after)));
        } else if now < validity.not_before {
            let start = date(validity.not_before);
            problems.push(format!("the certificate in {file} is not valid before {start}; check this host's clock"));
        }
        problems.iter().filter(|problem| !state.problems.contains(problem)).for_each(|news| tracing::warn!("{news}"));
        state.problems = problems;
    }
}

impl<T: Material> Follow for Followed<T> {
    fn refresh(&self) {
        // A pipe gives its text only once, and opening it again could wait for ever.
        let is_pipe = |path: &PathBuf| path.metadata().is_ok_and(|file| file.file_type().is_fifo());
        if self.paths.iter().any(is_pipe) {
            return self.report(&mut lock(&self.state), None);
        }
        let texts = read(&self.paths);
        let state = &mut *lock(&self.state);
        let taken = texts.and_then(|texts| {
            if texts != state.texts {
                let (value, validity) = T::parse(&self.paths, &texts)?;
                (state.texts, state.value, state.validity) = (texts, Arc::new(value), validity);
                tracing::info!("reloaded {}, which holds until {}", self.path().display(), date(validity.not_after));
            }
            Ok(())
        });
        // A key and its certificate are replaced one after the other, so only a failure that stays is one.
        let lasting = std::mem::replace(&mut state.failure, taken.err()).and(state.failure.clone());
        self.report(state, lasting);
    }

    fn expiry(&self) -> Expiry {
        Expiry { file: self.path().to_owned(), not_after: lock(&self.state).validity.not_after }
    }

    fn problems(&self) -> Vec<String> {
        lock(&self.state).problems.clone()
    }
}

impl<T> fmt::Debug for Followed<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.paths.fmt(f)
    }
}

fn read(paths: &[PathBuf]) -> Result<Vec<Pem>, Error> {
    paths.iter().map(|path| Pem::read(path)).collect()
}

fn keep_following() {
    loop {
        std::thread::sleep(PERIOD);
        followed().iter().for_each(|files| files.refresh());
    }
}
