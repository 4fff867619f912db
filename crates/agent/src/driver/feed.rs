//! All that comes from one switch: OpenFlow, sFlow, or both.

use std::future::pending;
use std::net::IpAddr;
use std::time::Duration;

use flowpick_pipeline::{Sampler, SflowOptions, SwitchOptions};

use super::attachment::{Attachment, Input, Purpose};
use super::sflow::SflowPort;
use super::{Endpoint, Error, Target};

const TIMER_SLACK: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub(super) struct Feed {
    /// The switch's name, unless it is given another.
    pub(super) name: String,
    /// The switch as messages name it.
    pub(super) title: String,
    pub(super) attachment: Option<Attachment>,
    /// A bridge has one for each connection.
    sflow: Option<SflowPort>,
}

impl Feed {
    pub(super) async fn attach(endpoint: Endpoint, options: &SwitchOptions) -> Result<Self, Error> {
        let (name, title) = (endpoint.target.name(), endpoint.target.to_string());
        let (purpose, sflow) = match &endpoint.target {
            _ if options.sampler != Sampler::Sflow => (Purpose::Sampling, None),
            Target::Bridge(_) => (Purpose::Sflow(options.sflow.clone()), None),
            Target::Switch(address) => (Purpose::Sampling, Some(SflowPort::open(&options.sflow, Some(address))?)),
        };
        Ok(Self { name, title, attachment: Some(Attachment::open(endpoint, purpose).await?), sflow })
    }

    /// For a switch without OpenFlow.
    pub(super) fn listen(options: &SflowOptions) -> Result<Self, Error> {
        let sflow = SflowPort::open(options, None)?;
        let name = match options.from.first() {
            Some(sender) if !sender.addr().is_loopback() => sender.addr().to_string(),
            _ => format!("sflow:{}", sflow.inlet.address.port()),
        };
        Ok(Self { title: format!("switch {name:?}"), name, attachment: None, sflow: Some(sflow) })
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Input, Error> {
        let Self { attachment, sflow, .. } = self;
        let input = tokio::select! {
            input = or_never(attachment.as_mut().map(Attachment::next)) => input?,
            received = or_never(sflow.as_mut().map(SflowPort::receive)) => {
                return received.map(|()| Input::Sflow).map_err(|cause| Error::new(format!("cannot read sFlow: {cause}")));
            }
        };
        match (&input, attachment) {
            // The next connection may need the same port.
            (Input::Connected(_) | Input::Disconnected, Some(bridge))
                if matches!(bridge.target(), Target::Bridge(_)) =>
            {
                *sflow = bridge.take_sflow();
            }
            (Input::Connected(_), Some(switch)) => {
                sflow.iter_mut().zip(switch.peer()).for_each(|(sflow, peer)| sflow.connected(peer));
            }
            _ => {}
        }
        Ok(input)
    }

    /// Sees to it that the datagrams which have gathered are read just before the agent next acts, `time` from now.
    pub(super) fn read_before(&mut self, time: Duration) {
        let inlet = self.sflow.as_mut().map(|sflow| &mut sflow.inlet).or_else(|| self.attachment.as_mut()?.inlet());
        if let Some((inlet, time)) = inlet.zip(time.checked_sub(TIMER_SLACK)) {
            inlet.resume_within(time);
        }
    }

    /// Those of the last [`Input::Sflow`], each with its sender.
    pub(super) fn datagrams(&self) -> impl Iterator<Item = (IpAddr, &[u8])> {
        self.sflow.iter().flat_map(|sflow| sflow.inlet.datagrams())
    }

    /// How many more came with them, from strangers.
    pub(super) fn refused(&self) -> usize {
        self.sflow.as_ref().map_or(0, |sflow| sflow.inlet.refused.len())
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        let connection = self.attachment.as_ref().and_then(Attachment::problem).map(ToString::to_string);
        connection.into_iter().chain(self.sflow.as_ref().and_then(SflowPort::problem))
    }
}

/// Waits for ever if there is nothing to wait for.
pub(super) async fn or_never<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => pending().await,
    }
}
