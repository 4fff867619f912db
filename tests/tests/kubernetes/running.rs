//! The manifests' containers, run with their own arguments, variables, files and probes.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use flowpick_detect::{State, Tree, View};
use flowpick_lab::{Lab, Process, find_tool, or_skip, wait_for, wait_until};
use flowpick_model::{Exit, Profile, Server, Switch};
use flowpick_packet::{OpenFlowPort, SflowBuilder};
use flowpick_tests::{count_rules, curl, database, find, lab, large_flows, rules, seconds};
use flowpick_tls::tokio_rustls::TlsAcceptor;
use flowpick_tls::{Credentials, server_config};
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::runtime::Runtime;

use crate::cluster::{Cluster, NODE, Pod};
use crate::objects::{Manifests, Workload};
use crate::tools::Tools;

const AGENTS: &str = "flowpick-node-agent";

/// A request with the read-only token, to a pod under the name that the manual gives Prometheus.
fn get(lab: &Lab, pod: &Pod, path: &str) -> Result<String, String> {
    let token = fs::read_to_string(lab.folder().join("pki/token-read/token")).expect("a token");
    let to = format!("::{}:{}", pod.ip, pod.workload.port(&"https".into()).unwrap_or(0));
    curl(
        lab,
        &format!("--cacert pki/ca/ca.crt --oauth2-bearer {token} --connect-to {to} https://flowpick-metrics{path}"),
    )
}

/// Waits until every replica of the root gives such an answer.
fn at_roots<T: DeserializeOwned>(lab: &Lab, pods: &[(Pod, Process)], path: &str, holds: impl Fn(T) -> bool) {
    for root in ["flowpick-root-0", "flowpick-root-1"] {
        let (pod, _) = pods.iter().find(|(pod, _)| pod.name == root).expect(root);
        let answer = || serde_json::from_str(&get(lab, pod, path).ok()?).ok();
        wait_until(path, || answer().is_some_and(&holds)).unwrap_or_else(|_| panic!("{:?}", get(lab, pod, path)));
    }
}

fn wait_for_switches(lab: &Lab, pods: &[(Pod, Process)], names: &[&str]) {
    at_roots(lab, pods, "/api/v1/switches", |tree: Tree| {
        let is_up = |name| tree.switches.iter().any(|it| it.name == name && it.state == State::Up);
        names.iter().copied().all(is_up)
    });
    // Among them would be a history that cannot be written, or replicas that do not reach each other.
    at_roots(lab, pods, "/api/v1/status", |status: Value| status["problems"] == Value::Array(Vec::new()));
}

/// Stops a workload's only pod, and runs the init container that `detach.json` gives its next one.
fn detach(tools: &Tools, cluster: &mut Cluster, pods: &mut Vec<(Pod, Process)>, workload: Workload) {
    pods.retain(|(pod, _)| pod.workload.name() != workload.name());
    tools.write("agent.json", &workload.object.to_string());
    let patch = "kubectl patch --local -f agent.json --type json --patch-file deploy/kubernetes/detach.json -o yaml";
    let mut patched = Manifests(tools.objects(patch));
    assert_eq!(tools.validate(&patched, "1.37"), Ok(()));
    patched.0.extend(workload.manifests.all("ConfigMap").cloned());
    let pod = cluster.schedule(patched.workload(workload.name()), 0);
    let mut process = cluster.run(&pod, &pod.workload.pod()["initContainers"][0]);
    assert!(process.wait_for_exit().expect("it ends").success(), "{}", process.log());
}

#[test]
fn the_base_finds_a_flow_on_a_node_with_either_certificate_and_leaves_the_bridge_as_it_was() {
    let Some(lab) = lab() else { return };
    let (Some(tools), Some(ovs)) = (Tools::new(&lab), or_skip(lab.open_vswitch())) else { return };
    let Some(_) = or_skip(find_tool("etcd", "etcd-server")) else { return };
    ovs.bridge("br0").expect("a bridge");
    let [a, z] = ["a", "z"].map(|name| ovs.host("br0", name).expect("a host"));
    z.announce(&[&a]).expect("the bridge learns of z");
    let before = (rules(&ovs, "br0"), database(&ovs));
    let (base, own) = (tools.render("."), tools.render("overlays/node-certificates"));
    let mut cluster = Cluster::new(&tools);
    let mut pods = cluster.apply(&base);
    cluster.wait_for_all(&mut pods);
    wait_for_switches(&lab, &pods, &[&format!("node-{NODE}")]);

    for (pod, process) in pods.iter().filter(|(pod, _)| pod.workload.is_flowpick()) {
        assert!(get(&lab, pod, "/metrics").is_ok_and(|text| text.contains("flowpick_etcd_up 1")), "{}", pod.name);
        assert!(process.log().lines().all(|line| line.parse::<Value>().is_ok()), "{}", process.log());
    }
    let (root, _) = pods.iter().find(|(pod, _)| pod.name == "flowpick-root-0").expect("a root");
    let monitor = "[[monitor]]\nname = 'added'\nkey = 'dst'\nwindow = '5s'\nthreshold = '1%'\n";
    let file = flowpick_tests::read("deploy/kubernetes/base/flowpick.toml") + monitor;
    for (pod, _) in pods.iter().filter(|(pod, _)| pod.workload.name() == root.workload.name()) {
        pod.write("/etc/flowpick/config/flowpick.toml", file.as_bytes());
    }
    at_roots(&lab, &pods, "/api/v1/monitors/added", |monitor: Value| monitor["name"] == "added");

    for (flow, certificates) in large_flows(2).into_iter().zip([None, Some(&own)]) {
        if let Some(manifests) = certificates {
            pods.retain(|(pod, _)| pod.workload.name() != AGENTS);
            let pod = cluster.schedule(manifests.workload(AGENTS), 0);
            let mut process = cluster.start(&pod);
            cluster.wait_for_probes(&pod, &mut process);
            pods.push((pod, process));
        }
        let mut traffic = flowpick_lab::Traffic::default();
        traffic.add(&a, &z, flow, 30_000, seconds(0)..seconds(100));
        let _sender = traffic.play().expect("the traffic starts");
        let is_counted = |view: View| find(&view, &flow).is_some_and(|it| it.large && it.counted);
        at_roots(&lab, &pods, "/api/v1/monitors/elephants/flows", is_counted);
    }
    wait_until("a count rule", || !count_rules(&ovs, "br0").is_empty()).expect("the bridge has one");
    detach(&tools, &mut cluster, &mut pods, base.workload(AGENTS));
    assert_eq!((rules(&ovs, "br0"), database(&ovs)), before);
}

/// A model switch behind TLS, with the certificate that the manual makes for it.
fn hardware_switch(lab: &Lab, runtime: &Runtime, number: u64) -> Server {
    let mut switch = Switch::new(Profile { datapath_id: number, ..Profile::default() });
    switch.forward(None, Exit::Port(8)).expect("it takes a rule");
    let server = Server::listen(switch, ([127, 0, 0, 1], 0).into()).expect("a free port");
    let file = |name| lab.folder().join(format!("s{number}-pki/server-switch/{name}"));
    let own = Credentials::load(&file("tls.crt"), &file("tls.key"), &file("ca.crt")).expect("the certificate");
    let (tls, plain) =
        (TlsAcceptor::from(Arc::new(server_config(&own.identity, Some(&own.authority)))), server.address());
    let listener = runtime.block_on(TcpListener::bind(format!("192.0.2.1{number}:6653"))).expect("the port is free");
    runtime.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            if let (Ok(mut outer), Ok(mut inner)) = (tls.accept(stream).await, TcpStream::connect(plain).await) {
                tokio::spawn(async move { tokio::io::copy_bidirectional(&mut outer, &mut inner).await });
            }
        }
    });
    server
}

/// Sends counter samples for some minutes.
async fn idle_sflow_switch(collector: String) -> std::io::Result<()> {
    let socket = UdpSocket::bind("192.0.2.13:0").await?;
    for sequence in 1..1000 {
        let mut datagram = SflowBuilder::new(socket.local_addr()?.ip(), 0, sequence, 200 * sequence);
        datagram.port(1, OpenFlowPort { datapath_id: 3, number: 1 });
        socket.send_to(&datagram.build(), (&*collector, 6343)).await?;
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    Ok(())
}

#[test]
fn the_hardware_overlay_takes_switches_by_tls_and_by_sflow_and_detaches() {
    let Some(lab) = lab() else { return };
    let (Some(tools), Some(_)) = (Tools::new(&lab), or_skip(find_tool("etcd", "etcd-server"))) else { return };
    let (manifests, mut cluster) = (tools.render("overlays/hardware"), Cluster::new(&tools));
    let runtime = Runtime::new().expect("threads");
    let switches = [1, 2].map(|number| hardware_switch(&lab, &runtime, number));
    let rules = || switches[0].with(|switch, _| switch.flows().len());
    let before = rules();
    let mut pods = cluster.apply(&manifests);
    let (collector, _) = pods.iter().find(|(pod, _)| pod.name == "flowpick-agent-s3-0").expect("an agent for s3");
    runtime.spawn(idle_sflow_switch(collector.ip.clone()));
    cluster.wait_for_all(&mut pods);
    wait_for_switches(&lab, &pods, &["s1", "s2", "s3"]);
    assert!(rules() > before);
    detach(&tools, &mut cluster, &mut pods, manifests.workload("flowpick-agent-s1"));
    assert_eq!(rules(), before);
}

#[test]
fn the_overlay_for_an_existing_etcd_joins_it_and_wrong_containers_do_not_start() {
    let Some(lab) = lab() else { return };
    let (Some(tools), Some(ovs)) = (Tools::new(&lab), or_skip(lab.open_vswitch())) else { return };
    let Some(etcd) = or_skip(find_tool("etcd", "etcd-server")) else { return };
    ovs.bridge("br0").expect("a bridge");
    let (manifests, mut cluster) = (tools.render("overlays/existing-etcd"), Cluster::new(&tools));
    let words = "--listen-client-urls https://192.0.2.5:2379 --advertise-client-urls https://192.0.2.5:2379 \
                 --cert-file tls.crt --key-file tls.key --trusted-ca-file ca.crt --client-cert-auth";
    let mut etcd = lab.command(etcd);
    etcd.current_dir(lab.folder().join("theirs/server-etcd")).args(words.split_whitespace());
    let _etcd = lab.spawn("etcd", &mut etcd).expect("etcd starts");
    let mut pods = cluster.apply(&manifests);
    cluster.wait_for_all(&mut pods);
    assert!(pods.iter().all(|(pod, _)| pod.workload.is_flowpick()));
    wait_for_switches(&lab, &pods, &[&format!("node-{NODE}")]);

    for [from, to, error] in [
        ["--parent=", "--parrent=", "unexpected argument"],
        ["flowpick-group-rack1", "flowpick-group-root", "not for group"],
        [r#""defaultMode":288"#, r#""defaultMode":0"#, "Permission denied"],
    ] {
        let wrong = manifests.changed("Deployment/flowpick-rack1", from, to);
        let pod = cluster.schedule(wrong.workload("flowpick-rack1"), 0);
        let mut process = cluster.start(&pod);
        let ended = wait_for("the container to fail", || process.check_running().err()).expect(to);
        assert!(ended.to_string().contains(error), "{ended}");
        assert!(!cluster.probe(&pod, &pod.workload.container()["readinessProbe"]));
    }
}
