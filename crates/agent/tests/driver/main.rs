//! The driver over real sockets: against the model switch, and against Open vSwitch.
#![allow(clippy::unwrap_used)]

mod bridge;
mod switch;
mod tls;

use flowpick_agent::{Driver, Endpoint, Error, OnStop};
use flowpick_aggregator::driver::Handle;
use flowpick_detect::{Detection, State, SwitchStatus};
use flowpick_lab::wait_until;
use flowpick_pipeline::SwitchOptions;
use tokio::runtime::Runtime;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;

/// A driver under a root of its own.
struct Running {
    root: Handle,
    status: watch::Receiver<SwitchStatus>,
    stop: oneshot::Sender<()>,
    task: JoinHandle<Result<(), Error>>,
    runtime: Runtime,
}

impl Running {
    fn start(endpoint: Endpoint, detection: Detection, on_stop: OnStop) -> Result<Self, Error> {
        Self::with_trunks(endpoint, detection, on_stop, &[])
    }

    fn with_trunks(endpoint: Endpoint, detection: Detection, on_stop: OnStop, trunks: &[&str]) -> Result<Self, Error> {
        let options =
            SwitchOptions { trunks: trunks.iter().map(ToString::to_string).collect(), ..SwitchOptions::default() };
        let runtime = Runtime::new().unwrap();
        let root = runtime.block_on(Handle::alone(detection, None)).unwrap();
        let driver = runtime.block_on(Driver::attach(endpoint, None, options))?;
        let (status, parent, (stop, stopped)) = (driver.status(), root.clone(), oneshot::channel());
        let shutdown = async { drop(stopped.await) };
        let task = runtime.spawn(async move {
            driver.run(flowpick_proto::Parents::connect(parent.addresses()), on_stop, shutdown).await
        });
        Ok(Self { root, status, stop, task, runtime })
    }

    #[track_caller]
    fn wait_until(&self, what: &str, holds: impl Fn(&SwitchStatus) -> bool) {
        let waited = wait_until(what, || holds(&self.status.borrow()));
        waited.unwrap_or_else(|error| panic!("{error}: {:?}", *self.status.borrow()));
    }

    #[track_caller]
    fn wait_until_up(&self) {
        self.wait_until("the switch to be programmed", |status| status.state == State::Up);
    }

    fn stop(self) -> Result<(), Error> {
        drop(self.stop);
        self.runtime.block_on(self.task).unwrap()
    }
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    Runtime::new().unwrap().block_on(work)
}
