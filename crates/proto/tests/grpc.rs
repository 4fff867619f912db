//! Both ends of the service, over real connections on loopback.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{Slot, Timestamp};
use flowpick_link::{Action, Down, Event, Hello, LinkId, PROTOCOL_VERSION, Report, Source, Up};
use flowpick_proto::{Children, Parents, SnapshotSource, Transport, fetch_snapshot};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

struct Stored(Vec<u8>);

impl SnapshotSource for Stored {
    fn snapshot(&self, group: &str) -> Result<Vec<u8>, String> {
        if group == "root" { Ok(self.0.clone()) } else { Err("another group".to_owned()) }
    }
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(30), future).await.expect("it happens in time")
}

async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

async fn parent() -> (Children, String) {
    let (listener, address) = listen().await;
    let children = Children::serve(listener, Arc::new(Stored(Vec::new())));
    children.admit();
    (children, address)
}

fn child_of(address: &str) -> Parents {
    Parents::connect(watch::channel(vec![address.to_owned()]).1)
}

async fn opened<M: std::fmt::Debug>(event: impl Future<Output = Event<M>>) -> LinkId {
    match soon(event).await {
        Event::Opened(link) => link,
        other => panic!("{other:?} came before a link"),
    }
}

/// Each end, with its number for the link.
async fn linked() -> (Children, LinkId, Parents, LinkId) {
    let (mut children, address) = parent().await;
    let mut parents = child_of(&address);
    let (down, up) = (opened(children.next()).await, opened(parents.next()).await);
    (children, down, parents, up)
}

async fn wait_for_problem(parents: &Parents, expected: &str) {
    soon(async {
        while !parents.problem().is_some_and(|problem| problem.contains(expected)) {
            sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

fn report(slot: u64) -> Up {
    Up::Report(Arc::new(Report { slot: Slot(slot), ..Report::default() }))
}

#[tokio::test]
async fn all_that_was_sent_before_a_child_closes_arrives_in_order() {
    let (mut children, down, mut parents, up) = linked().await;
    (0..1000).for_each(|slot| parents.apply(Action::Send(up, report(slot))));
    let receive = async {
        for slot in 0..1000 {
            assert_eq!(children.next().await, Event::Received(down, report(slot)));
        }
        assert_eq!(children.next().await, Event::Closed(down));
    };
    soon(async { tokio::join!(parents.close(), receive) }).await;
}

#[tokio::test]
async fn a_refused_child_hears_why_and_tries_again() {
    let (mut children, down, mut parents, up) = linked().await;
    let refusal = Down::Refused("no room".to_owned());
    children.apply(Action::Send(down, refusal.clone()));
    children.apply(Action::Close(down));
    assert_eq!(soon(parents.next()).await, Event::Received(up, refusal));
    assert_eq!(soon(parents.next()).await, Event::Closed(up));
    let (again_down, again_up) = (opened(children.next()).await, opened(parents.next()).await);
    assert!(again_down != down && again_up != up);
    assert!(parents.problem().unwrap().ends_with("refuses the link: no room"));

    children.apply(Action::Send(again_down, Down::Welcome { echo: Timestamp(1), time: Timestamp(2), bookmark: None }));
    soon(parents.next()).await;
    assert_eq!(parents.problem(), None);
}

#[tokio::test]
async fn a_child_does_not_link_to_another_group_at_its_parents_old_address() {
    let (_children, address) = parent().await;
    let parents = Parents::connect_by(watch::channel(vec![address]).1, Transport::to_group("rack", None));
    wait_for_problem(&parents, "belongs to group \"root\"").await;
}

#[tokio::test]
async fn a_child_follows_the_set_of_replicas() {
    let ((mut first, first_address), (mut second, second_address)) = (parent().await, parent().await);
    let (addresses, watched) = watch::channel(vec![first_address.clone()]);
    let mut parents = Parents::connect(watched);
    let (to_first, at_first) = (opened(parents.next()).await, opened(first.next()).await);

    addresses.send_replace(vec![first_address, second_address.clone()]);
    let (to_second, at_second) = (opened(parents.next()).await, opened(second.next()).await);

    addresses.send_replace(vec![second_address]);
    assert_eq!(soon(parents.next()).await, Event::Closed(to_first));
    assert_eq!(soon(first.next()).await, Event::Closed(at_first));
    parents.apply(Action::Send(to_second, report(7)));
    assert_eq!(soon(second.next()).await, Event::Received(at_second, report(7)));
}

#[tokio::test]
async fn a_parent_takes_no_link_until_it_has_started() {
    let (listener, address) = listen().await;
    let children = Children::serve(listener, Arc::new(Stored(Vec::new())));
    let mut parents = child_of(&address);
    wait_for_problem(&parents, "it is starting").await;
    children.admit();
    let up = opened(parents.next()).await;

    drop(children);
    assert_eq!(soon(parents.next()).await, Event::Closed(up));
    wait_for_problem(&parents, "Connection refused").await;
}

#[tokio::test]
async fn another_protocol_version_is_named_on_both_sides() {
    let (mut children, down, mut parents, up) = linked().await;
    let (version, source, name) = (PROTOCOL_VERSION + 1, Source::Switch(1), "s1".to_owned());
    parents.apply(Action::Send(
        up,
        Up::Hello(Hello { version, source, name, instance: 1, sent: Timestamp(0), time: None }),
    ));
    assert_eq!(soon(children.next()).await, Event::Closed(down));
    let expected = "\"s1\" speaks protocol version 2, and its parent speaks version 1";
    assert!(children.problems()[0].contains(expected));
    assert!(matches!(soon(parents.next()).await, Event::Received(_, Down::Refused(why)) if why.contains(expected)));
    wait_for_problem(&parents, expected).await;
}

#[tokio::test]
async fn a_server_without_the_service_is_named() {
    let (listener, address) = listen().await;
    tokio::spawn(Server::builder().add_routes(Routes::default()).serve_with_incoming(TcpIncoming::from(listener)));
    wait_for_problem(&child_of(&address), "does not speak version 1").await;
}

#[tokio::test]
async fn a_server_that_never_answers_is_given_up() {
    let (_listener, address) = listen().await;
    let parents = child_of(&address);
    let (_, snapshot) = tokio::join!(wait_for_problem(&parents, "does not answer"), fetch_snapshot(&address, "root"));
    assert_eq!(snapshot.unwrap_err(), "it does not answer");
}

#[tokio::test]
async fn a_message_over_the_limit_closes_its_link() {
    let (mut children, down, mut parents, up) = linked().await;
    let report = Report { missing: vec!["x".repeat(33 << 20)], ..Report::default() };
    parents.apply(Action::Send(up, Up::Report(Arc::new(report))));
    assert_eq!(soon(children.next()).await, Event::Closed(down));
    assert!(children.problems()[0].contains("too large"), "{:?}", children.problems());
}

#[tokio::test]
async fn a_full_queue_closes_its_link() {
    let (mut children, down, _parents, _) = linked().await;
    // The runtime has one thread, so nothing drains the queue meanwhile.
    (0..5000).for_each(|edition| children.apply(Action::Send(down, Down::Ack { slot: Slot(0), edition })));
    assert_eq!(soon(children.next()).await, Event::Closed(down));
}

#[tokio::test]
async fn a_snapshot_of_many_chunks_arrives_whole() {
    let (listener, address) = listen().await;
    let bytes: Vec<u8> = (0..5_000_001_u32).map(|index| (index % 251) as u8).collect();
    let _children = Children::serve(listener, Arc::new(Stored(bytes.clone())));
    assert!(fetch_snapshot(&address, "root").await.unwrap() == bytes);
    assert_eq!(fetch_snapshot(&address, "rack").await.unwrap_err(), "another group");
}
