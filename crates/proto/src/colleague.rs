//! The call by which the root's replicas share their alerts. The letters' encoding is the alerts' affair.

use std::time::Duration;

use tokio::time::timeout;
use tonic::transport::Channel;

use crate::v1::aggregator_client::AggregatorClient;
use crate::{Transport, root_cause, v1};

const PATIENCE: Duration = Duration::from_secs(1);

/// Another replica of the same group.
#[derive(Debug)]
pub struct Colleague {
    transport: Transport,
    address: String,
    group: String,
    client: Option<AggregatorClient<Channel>>,
}

impl Colleague {
    pub fn new(transport: Transport, address: &str, group: &str) -> Self {
        Self { transport, address: address.to_owned(), group: group.to_owned(), client: None }
    }

    /// Sends a letter, and returns the answer. After a failure, the next call connects anew.
    pub async fn exchange(&mut self, letter: Vec<u8>) -> Result<Vec<u8>, String> {
        let silent = |_| "it does not answer".to_owned();
        let mut client = match self.client.take() {
            Some(client) => client,
            None => timeout(PATIENCE, self.transport.dial(&self.address)).await.map_err(silent)??,
        };
        let call = client.exchange_alerts(v1::AlertLetter { group: self.group.clone(), letter });
        let answer = timeout(PATIENCE, call).await.map_err(silent)?.map_err(|status| root_cause(&status))?;
        self.client = Some(client);
        Ok(answer.into_inner().letter)
    }
}
