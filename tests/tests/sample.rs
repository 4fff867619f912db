//! `flowpick sample` on a real bridge.

use std::collections::HashMap;

use flowpick_lab::{Flow, Signal, wait_until};
use flowpick_tests::{OneBridge, database, flowpick, lab, rules};
use serde_json::Value;

#[test]
fn the_weights_of_the_samples_add_up_to_the_traffic_and_nothing_is_left_behind() {
    let Some(lab) = lab() else { return };
    let Some(net) = OneBridge::new(&lab) else { return };
    let state = || (rules(&net.ovs, "s1"), database(&net.ovs));
    let before = state();
    let mut sample = lab.spawn("sample", &mut flowpick(&lab, "sample --ovs-bridge s1 --rate 2048")).unwrap();
    let probe = net.keep_sending(&[Flow::numbered(9)]);
    wait_until("the first sample", || sample.output().contains("198.18.0.9")).unwrap();
    net.z.wait_for(probe.stop().unwrap().total.packets);

    let flows = [Flow::numbered(1).size(1500), Flow::numbered(2).size(400)];
    let truth = net.send(&flows, 4);
    assert_eq!(sample.stop(Signal::SIGINT).unwrap().code(), Some(0));

    let mut weights: HashMap<String, f64> = HashMap::new();
    for line in sample.output().lines() {
        let sample: Value = serde_json::from_str(line).unwrap();
        *weights.entry(sample["key"]["src"].as_str().unwrap().to_owned()).or_default() +=
            sample["weight"].as_f64().unwrap();
    }
    for key in flows.map(|flow| flow.key()) {
        let ratio = weights[&key.src_addr().to_string()] / truth.flows[&key].bytes as f64;
        println!("{}: the weights are {ratio:.3} of the true bytes", key.src_addr());
        // Four standard deviations for the smaller flow's 780 samples.
        assert!((0.85..1.15).contains(&ratio));
    }
    assert_eq!(state(), before);
}
