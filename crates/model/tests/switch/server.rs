//! The switch behind a socket.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use flowpick_model::Server;

use crate::*;

struct Controller(TcpStream, Splitter);

impl Controller {
    fn greet(stream: TcpStream, hello: Hello) -> Self {
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let mut controller = Self(stream, Splitter::default());
        assert_eq!(controller.next().unwrap().body, Body::Hello(Hello::ONLY_1_3));
        controller.send(1, Body::Hello(hello));
        controller
    }

    fn connect(server: &Server) -> Self {
        Self::greet(TcpStream::connect(server.address()).unwrap(), Hello::ONLY_1_3)
    }

    fn send(&mut self, xid: u32, body: Body) {
        self.0.write_all(&Message::new(xid, body).encode().unwrap()).unwrap();
    }

    /// `None` once the switch has closed the connection.
    fn next(&mut self) -> Option<Message> {
        loop {
            if let Some(message) = self.1.next_message() {
                return Some(message.unwrap());
            }
            let mut buffer = [0; 4096];
            match self.0.read(&mut buffer).unwrap() {
                0 => return None,
                length => self.1.push(&buffer[..length]),
            }
        }
    }

    fn barrier(&mut self, xid: u32) {
        self.send(xid, Body::BarrierRequest);
        assert_eq!(self.next(), Some(Message::new(xid, Body::BarrierReply)));
    }
}

fn loopback() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 0).into()
}

#[test]
fn a_reply_goes_to_the_controller_that_asked_and_an_event_to_all() {
    let server = Server::listen(Switch::new(Profile::default()), loopback()).unwrap();
    let mut controllers = [Controller::connect(&server), Controller::connect(&server)];
    controllers[0].send(2, add(Rule::new(0, 1).apply([Action::controller(64), Action::output(2)])));
    controllers[0].barrier(3);
    controllers[1].barrier(4);

    assert_eq!(server.inject(1, &packet(1))[0].port, 2);
    for controller in &mut controllers {
        assert!(matches!(controller.next().unwrap().body, Body::PacketIn(PacketIn { total_len: 1000, .. })));
    }
}

#[test]
fn a_switch_that_dials_calls_again_and_keeps_its_rules() {
    let listener = TcpListener::bind(loopback()).unwrap();
    let server = Server::dial(Switch::new(Profile::default()), listener.local_addr().unwrap()).unwrap();
    let mut first = Controller::greet(listener.accept().unwrap().0, Hello::ONLY_1_3);
    first.send(2, add(Rule::new(0, 1)));
    first.barrier(3);

    server.disconnect();
    assert_eq!(first.next(), None);
    Controller::greet(listener.accept().unwrap().0, Hello::ONLY_1_3).barrier(2);
    assert_eq!(server.with(|switch, _| switch.rule_count()), 1);
}

#[test]
fn a_short_message_gets_an_error_and_a_wrong_version_ends_the_connection() {
    let code = |message: Option<Message>| match message {
        Some(Message { xid, body: Body::Error { code, .. } }) => (xid, code),
        other => panic!("{other:?}"),
    };
    let server = Server::listen(Switch::new(Profile::default()), loopback()).unwrap();
    let mut controller = Controller::connect(&server);
    controller.send(9, Body::Unknown { kind: 14, data: vec![0; 5] });
    assert_eq!(code(controller.next()), (9, ErrorCode::BAD_LENGTH));
    controller.barrier(10);

    let mut old = Controller::greet(TcpStream::connect(server.address()).unwrap(), Hello { version: 1, bitmap: None });
    assert_eq!(code(old.next()), (1, ErrorCode::INCOMPATIBLE));
    assert_eq!(old.next(), None);
}
