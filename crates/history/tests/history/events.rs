use std::os::unix::fs::PermissionsExt;

use flowpick_alerts::Change::{Cleared, Raised};
use flowpick_detect::parse_prefix;
use flowpick_history::csv;

use super::*;

#[tokio::test]
async fn a_restart_finds_each_event_once_and_what_is_open_or_undelivered() {
    let folder = tempfile::tempdir().unwrap();
    let events = [(1, Raised, 10), (1, Cleared, 20), (2, Raised, 30)];
    let events = events.map(|(episode, change, time)| event(episode, change, time, "198.19.0.0/24"));
    for _ in 0..2 {
        let history = open(folder.path(), "a", AMPLE);
        assert!(history.append(&events).await);
        history.mark_delivered("1-raised");
        history.close().await;
    }

    let history = open(folder.path(), "a", AMPLE);
    let recovered = history.recover().await;
    assert_eq!((&recovered.open[..], &recovered.undelivered[..]), (&events[2..], &events[1..]));
    assert_eq!(history.recent(9).await, events);
    for file in std::fs::read_dir(folder.path()).unwrap() {
        assert_eq!(file.unwrap().metadata().unwrap().permissions().mode() & 0o077, 0);
    }
}

#[tokio::test]
async fn an_episode_whose_end_is_stored_first_is_not_open() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    for (episode, change) in [(1, Cleared), (1, Raised), (2, Raised)] {
        history.append(&[event(episode, change, now(), "198.19.0.0/24")]).await;
        wait_until("the event to be stored", async || history.flush().await).await;
    }
    assert_eq!(count(folder.path(), "SELECT sum(episode) FROM open_events"), 2);
}

#[tokio::test]
async fn pages_neither_repeat_nor_skip_while_events_come() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    let events: Vec<Event> = (10..35).map(|n| event(n, Raised, n as i64 / 10, "198.19.0.0/24")).collect();
    history.append(&events).await;

    let (mut listed, mut cursor) = (Vec::new(), None);
    for newer in 100..107 {
        let page = history.events(EventQuery { cursor, limit: 4, ..EventQuery::default() }).await.unwrap();
        listed.extend(page.events);
        cursor = page.next.map(|next| next.to_string().parse().unwrap());
        history.append(&[raised(newer)]).await;
    }
    listed.reverse();
    assert_eq!((listed, cursor), (events, None));
}

#[tokio::test]
async fn an_address_finds_its_prefix_and_a_prefix_the_flows_inside_it() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    let keys = ["198.19.0.0/24", "198.19.1.7", "2001:db8:1::/48"];
    history.append(&[0, 1, 2].map(|n| event(n, Raised, 9 - n as i64, keys[n]))).await;

    for (address, exact, expected) in [
        ("198.19.0.200", false, &keys[..1]),
        ("198.19.0.200", true, &[]),
        ("198.19.1.7/32", true, &keys[1..2]),
        ("198.18.0.0/15", false, &keys[..2]),
        ("198.19.1.70", false, &[]),
        ("2001:DB8:1:2::9", false, &keys[2..]),
        ("::/0", false, &keys[2..]),
    ] {
        let flows = FlowFilter { address: parse_prefix(address).ok(), exact, ..FlowFilter::default() };
        let page = history.events(EventQuery { flows, limit: 9, ..EventQuery::default() }).await.unwrap();
        let found: Vec<String> = page.events.into_iter().filter_map(|event| event.flow.key.dst).collect();
        assert_eq!(found, expected, "{address}");
    }
}

#[tokio::test]
async fn age_removes_flows_and_ended_episodes_and_spares_open_ones() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    let events = [(1, Raised, 9000), (1, Cleared, 8000), (2, Raised, 9000), (3, Raised, 9000), (3, Cleared, 10)];
    history.append(&events.map(|(episode, change, ago)| event(episode, change, now() - ago, "198.19.0.0/24"))).await;
    record(&history, now() - 9000, 7, &[flow("198.19.0.0/24", 7)]);
    history.close().await;

    let history = open(folder.path(), "a", Retention { age: Duration::from_secs(3600), ..AMPLE });
    wait_until("the old to go", async || ids(&history).await == ["2-raised", "3-cleared", "3-raised"]).await;
    assert_eq!(count(folder.path(), "SELECT count(*) FROM flows"), 0);
}

#[tokio::test]
async fn processes_that_share_a_folder_stay_apart_and_find_their_own_past() {
    let folder = tempfile::tempdir().unwrap();
    let a = open(folder.path(), "a", AMPLE);
    assert!(a.append(&[raised(1)]).await);
    let b = open(folder.path(), "b", AMPLE);
    assert!(b.append(&[raised(2)]).await);
    a.close().await;
    b.close().await;

    assert_eq!(ids(&open(folder.path(), "b", AMPLE)).await, ["2-raised"]);
    assert_eq!(ids(&open(folder.path(), "a with another bridge", AMPLE)).await, ["1-raised"]);
}

#[test]
fn names_stay_text_in_csv() {
    let mut event = event(1, Raised, 1_700_000_000, "198.19.0.0/24");
    (event.monitor, event.flow.enters) = ("=1+1,\"é\"\n".into(), vec!["@s1".into(), "s2;-1".into()]);
    assert_eq!(
        String::from_utf8(csv::events(&[event], false)).unwrap(),
        "2023-11-14T22:13:20.000Z,raised,\"'=1+1,\"\"é\"\"\n\",bytes,,198.19.0.0/24,,,,5000,2500,10000,true,true,\
         '@s1 s2;'-1,4000,2,,1-raised,1\r\n"
    );
}
