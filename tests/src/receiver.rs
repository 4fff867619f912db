//! A webhook's receiver, on loopback.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use flowpick_lab::wait_until;
use serde_json::Value;

use crate::unix_now;

const PATIENCE: Duration = Duration::from_secs(5);

/// What a [`Receiver`] does with a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Status(u16),
    /// It reads the request, and keeps the connection open in silence.
    Nothing,
}

#[derive(Debug, Clone)]
pub struct Request {
    /// Unix seconds at which the whole body had arrived.
    pub arrived: f64,
    /// The request line and the headers.
    pub head: String,
    pub body: Value,
    pub answer: Answer,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.head, name)
    }
}

#[derive(Debug)]
struct State {
    answer: Answer,
    requests: Vec<Request>,
    stopped: bool,
}

/// Start it on the thread that is inside the lab. It stops when dropped.
#[derive(Debug)]
pub struct Receiver {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Receiver {
    /// One that answers 200.
    pub fn start() -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("loopback has a free port");
        let address = listener.local_addr().expect("a bound socket has an address");
        let state = Arc::new(Mutex::new(State { answer: Answer::Status(200), requests: Vec::new(), stopped: false }));
        let shared = state.clone();
        thread::spawn(move || {
            let mut unanswered = Vec::new();
            for stream in listener.incoming().flatten().take_while(|_| !lock(&shared).stopped) {
                if let Ok(Answer::Nothing) = serve(&stream, &shared) {
                    unanswered.push(stream);
                }
            }
        });
        Self { address, state }
    }

    pub fn url(&self) -> String {
        format!("http://{}/hook", self.address)
    }

    pub fn answer_with(&self, answer: Answer) {
        lock(&self.state).answer = answer;
    }

    /// Every request so far, however it was answered.
    pub fn attempts(&self) -> Vec<Request> {
        lock(&self.state).requests.clone()
    }

    /// The requests that it has accepted.
    pub fn received(&self) -> Vec<Request> {
        self.attempts().into_iter().filter(|request| matches!(request.answer, Answer::Status(200..300))).collect()
    }

    /// Waits until it has accepted at least `count` requests, and returns all of them.
    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<Request> {
        let waited = wait_until(&format!("{count} webhooks"), || self.received().len() >= count);
        assert!(waited.is_ok(), "{waited:?}; these came: {:#?}", self.attempts());
        self.received()
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        lock(&self.state).stopped = true;
        let _ = TcpStream::connect(self.address);
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    let mut headers = head.lines().filter_map(|line| line.split_once(':'));
    headers.find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

fn serve(mut stream: &TcpStream, state: &Mutex<State>) -> io::Result<Answer> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let (mut reader, mut head) = (BufReader::new(stream), String::new());
    while reader.read_line(&mut head)? > "\r\n".len() {}
    let mut body = vec![0; header(&head, "content-length").and_then(|length| length.parse().ok()).unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let (arrived, body) = (unix_now(), serde_json::from_slice(&body)?);

    let mut state = lock(state);
    let answer = state.answer;
    state.requests.push(Request { arrived, head, body, answer });
    if let Answer::Status(status) = answer {
        let headers = "location: /elsewhere\r\ncontent-length: 0\r\nconnection: close";
        stream.write_all(format!("HTTP/1.1 {status} Answer\r\n{headers}\r\n\r\n").as_bytes())?;
    }
    Ok(answer)
}
