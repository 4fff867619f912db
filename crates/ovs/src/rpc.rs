//! JSON-RPC 1.0 over a Unix socket, where one value follows another with nothing in between.

use std::io;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;

use crate::Error;

const PATIENCE: Duration = Duration::from_secs(10);
const LONGEST_MESSAGE: usize = 64 << 20;

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Envelope {
    id: Value,
    method: Option<String>,
    params: Value,
    result: Value,
    error: Value,
}

#[derive(Debug)]
pub(crate) struct Connection {
    stream: UnixStream,
    received: Vec<u8>,
    unsent: Vec<u8>,
    last_id: u64,
    /// The methods of the notifications that nobody has waited for yet, each once.
    notices: Vec<String>,
}

impl Connection {
    pub(crate) async fn open(path: &Path) -> Result<Self, Error> {
        let stream = UnixStream::connect(path).await.map_err(|cause| Error::Connect { path: path.into(), cause })?;
        Ok(Self { stream, received: Vec::new(), unsent: Vec::new(), last_id: 0, notices: Vec::new() })
    }

    pub(crate) async fn call(&mut self, method: &str, params: Value) -> Result<Value, Error> {
        self.request(method, params)?;
        tokio::time::timeout(PATIENCE, self.reply()).await.map_err(|_| Error::Silent)?
    }

    /// Sends a request now, as far as the socket has room.
    pub(crate) fn request(&mut self, method: &str, params: Value) -> Result<(), Error> {
        self.last_id += 1;
        self.send(&json!({"id": self.last_id, "method": method, "params": params}))
    }

    /// The answer to the latest request. Safe to cancel.
    pub(crate) async fn reply(&mut self) -> Result<Value, Error> {
        loop {
            match self.receive().await? {
                Some(reply) if reply.id != self.last_id => {}
                Some(reply) if reply.error.is_null() => return Ok(reply.result),
                Some(reply) => return Err(refusal(&reply.error)),
                None => {}
            }
        }
    }

    /// Waits until the server has sent a notification with this method. Safe to cancel.
    pub(crate) async fn notice(&mut self, method: &str) -> Result<(), Error> {
        while self.notices.extract_if(.., |notice| notice == method).count() == 0 {
            self.receive().await?;
        }
        Ok(())
    }

    /// Takes one message, and returns it if it is a reply.
    async fn receive(&mut self) -> Result<Option<Envelope>, Error> {
        let message = loop {
            if let Some(message) = take_message(&mut self.received)? {
                break message;
            }
            while !self.unsent.is_empty() {
                self.stream.writable().await?;
                self.flush()?;
            }
            self.received.reserve(1 << 16);
            if self.stream.read_buf(&mut self.received).await? == 0 {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
            }
        };
        match message.method {
            None => return Ok(Some(message)),
            Some(method) if method == "echo" => {
                self.send(&json!({"id": message.id, "result": message.params, "error": null}))?;
            }
            Some(method) if ["update", "locked"].contains(&&*method) && !self.notices.contains(&method) => {
                self.notices.push(method);
            }
            Some(_) => {}
        }
        Ok(None)
    }

    fn send(&mut self, message: &Value) -> Result<(), Error> {
        self.unsent.extend(message.to_string().bytes());
        self.flush()
    }

    fn flush(&mut self) -> Result<(), Error> {
        match self.stream.try_write(&self.unsent) {
            Ok(written) => drop(self.unsent.drain(..written)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}

fn take_message(received: &mut Vec<u8>) -> Result<Option<Envelope>, Error> {
    let mut values = serde_json::Deserializer::from_slice(received).into_iter();
    match values.next() {
        Some(Ok(message)) => {
            received.drain(..values.byte_offset());
            Ok(Some(message))
        }
        Some(Err(error)) if !error.is_eof() => Err(Error::Unreadable(error.to_string())),
        _ if received.len() > LONGEST_MESSAGE => Err(Error::Unreadable("it has no end".into())),
        _ => Ok(None),
    }
}

/// An error is a string, or an object with `error` and perhaps `details`.
pub(crate) fn refusal(error: &Value) -> Error {
    let parts = [error, &error["error"], &error["details"]];
    Error::Refused(parts.iter().filter_map(|part| part.as_str()).map(str::trim).collect::<Vec<_>>().join(": "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_wherever_the_stream_is_cut() {
        let stream = br#"{"id":1,"result":"a}b","error":null} {"id":null,"method":"update","params":[-1.5e3]}"#;
        let (mut received, mut messages) = (Vec::new(), Vec::new());
        for byte in stream {
            received.push(*byte);
            messages.extend(take_message(&mut received).expect("valid so far"));
        }
        assert_eq!(messages.len(), 2);
        assert_eq!(messages[0].result, "a}b");
        assert_eq!(messages[1].method.as_deref(), Some("update"));
    }

    #[test]
    fn text_that_is_not_json_is_an_error() {
        assert!(matches!(take_message(&mut b"HTTP/1.1 400".to_vec()), Err(Error::Unreadable(_))));
    }
}
