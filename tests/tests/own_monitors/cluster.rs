//! The API's monitors in a cluster.

use flowpick_tests::{OneBridge, Score, agent, lab, large_flows, leader, root};

use super::*;

#[test]
fn any_replica_changes_monitors_and_they_outlive_failovers_restarts_and_an_emptied_etcd() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let Some(mut etcd) = flowpick_lab::or_skip(lab.etcd()) else { return };
    let mut roots = [root(&lab, "--rate 4096").ready(), root(&lab, "--rate 4096").ready()];
    let _agent = agent(&lab, "root", "s1", "").ready();
    let first = leader(&roots);

    create(&roots[1 - first], &json!({"name": "victims", "key": "dst/24", "window": "all", "threshold": "50%"}));
    // Neither waits to hear of the other's change.
    for (index, name) in [(0, "a"), (1, "b"), (0, "c"), (1, "d")] {
        create(&roots[index], &json!({"name": name}));
    }
    wait_for_monitors(&roots[0], &["victims", "a", "b", "c", "d"]);
    [(0, "b"), (1, "a"), (0, "d"), (1, "c")].into_iter().for_each(|(index, name)| delete(&roots[index], name));
    wait_until_measured(&roots[first], "victims");
    let mut truth = net.send(&large_flows(2), 2);

    roots[first].kill();
    assert_eq!(leader(&roots), 1 - first);
    ask(&roots[1 - first], 200, "PATCH", "victims", &json!({"threshold": "1MB"}));
    truth.merge(&net.send(&large_flows(2), 2));
    roots[first].revive();
    for root in &roots {
        assert_eq!(wait_for_monitors(root, &["victims"])[0]["threshold"], json!({"volume": 1_000_000}));
        Score::by_key("victims", &root.settled("victims"), &truth, 1, &"dst/24".parse().unwrap())
            .assert_within(2.0, 2.0);
    }

    etcd.erase().unwrap();
    roots[0].wait_for("/api/v1/status", "etcd to be missed", |status: &Value| status["etcd"] == false);
    assert!(ask(&roots[0], 503, "POST", "", &json!({"name": "e"})).to_string().contains("nothing was changed"));
    etcd.start().unwrap();
    roots[0].wait_for("/api/v1/status", "etcd to be back", |status: &Value| status["etcd"] == true);
    create(&roots[0], &json!({"name": "e"}));

    roots.iter_mut().for_each(Daemon::kill);
    wait_for_monitors(&root(&lab, ""), &["victims", "e"]);
}
