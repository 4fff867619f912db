//! Whether the network policies let through the calls that the settings lead to, and keep strangers out.

use std::net::Ipv4Addr;

use serde_json::{Value, json};

use crate::agreement::Faults;
use crate::objects::{Manifests, Workload, host_and_port, list, name, selects};

const NODE: Ipv4Addr = Ipv4Addr::new(198, 19, 255, 1);
const ELSEWHERE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

/// One end of a connection.
#[derive(Clone, Copy)]
enum End<'a> {
    /// In flowpick's namespace, with these labels.
    Pod(&'a Value),
    /// A pod in a namespace with these labels.
    Namespace(&'a Value),
    Address(Ipv4Addr),
}

impl<'a> From<Workload<'a>> for End<'a> {
    fn from(workload: Workload<'a>) -> Self {
        if workload.is_on_host() { Self::Address(NODE) } else { Self::Pod(workload.labels()) }
    }
}

impl End<'_> {
    fn is(self, peer: &Value) -> bool {
        let (pods, namespaces) = (&peer["podSelector"], &peer["namespaceSelector"]);
        match self {
            Self::Pod(labels) => pods.is_object() && namespaces.is_null() && selects(pods, labels),
            Self::Namespace(labels) => namespaces.is_object() && selects(namespaces, labels),
            Self::Address(address) => peer["ipBlock"]["cidr"] == format!("{address}/32"),
        }
    }
}

fn allows(manifests: &Manifests, from: End, to: End, port: u64) -> bool {
    let lets = |own: End, other: End, kind: &str, peers: &str| {
        let End::Pod(labels) = own else { return true };
        let applies =
            |spec: &&Value| selects(&spec["podSelector"], labels) && list(&spec["policyTypes"]).contains(&kind.into());
        let specs: Vec<_> = manifests.all("NetworkPolicy").map(|policy| &policy["spec"]).filter(applies).collect();
        let fits = |rule: &Value| {
            let (peers, ports) = (list(&rule[peers]), list(&rule["ports"]));
            (peers.is_empty() || peers.iter().any(|peer| other.is(peer)))
                && (ports.is_empty() || ports.iter().any(|it| it["port"] == port))
        };
        specs.is_empty() || specs.iter().flat_map(|spec| list(&spec[kind.to_lowercase()])).any(fits)
    };
    lets(from, to, "Egress", "to") && lets(to, from, "Ingress", "from")
}

/// Whom a workload calls: the address as it is written, who is there, and the port.
fn calls(caller: Workload<'_>) -> Vec<(String, Option<End<'_>>, u64)> {
    let (manifests, mut calls) = (caller.manifests, Vec::new());
    let addresses = ["etcd", "switch", "initial-cluster"].map(|flag| caller.setting(flag).unwrap_or_default());
    for address in addresses.iter().flat_map(|it| it.split(',')).filter(|it| !it.is_empty()) {
        let (host, port) = host_and_port(address);
        let has_name = |it: &Workload| {
            let service = it.object["spec"]["serviceName"].as_str().unwrap_or_default();
            let is_member = (0..it.replicas()).any(|number| host == format!("{}-{number}.{service}", it.name()));
            is_member && it.port(&port.into()).is_some()
        };
        let end = host.parse().ok().map(End::Address).or_else(|| manifests.workloads().find(has_name).map(End::from));
        calls.push((address.to_owned(), end, port));
    }
    // The root has no parent, and its replicas call each other.
    if let Some(group) = caller.setting("parent").or_else(|| caller.setting("group")) {
        let callee = manifests.workloads().find(|it| it.setting("group").as_ref() == Some(&group));
        let port = callee.and_then(|it| it.port(&"grpc".into())).unwrap_or(0);
        calls.push((format!("group {group}"), callee.map(End::from), port));
    }
    calls.push(("DNS".to_owned(), Some(End::Address(ELSEWHERE)), 53));
    if caller.setting("group").is_some() && caller.setting("parent").is_none() {
        calls.push(("a webhook".to_owned(), Some(End::Address(ELSEWHERE)), 443));
    }
    calls
}

pub(crate) fn check(manifests: &Manifests, faults: &mut Faults) {
    let (trusted, plain) = (json!({"flowpick/trusted": "true"}), json!({}));
    let has_nodes = manifests.workloads().any(Workload::is_on_host);
    for policy in manifests.all("NetworkPolicy") {
        let applies = manifests.workloads().any(|it| selects(&policy["spec"]["podSelector"], it.labels()));
        faults.unless(applies, name(policy), "the policy selects nothing");
    }
    for workload in manifests.workloads() {
        let (own, end) = (workload.name(), End::from(workload));
        for (address, callee, port) in calls(workload) {
            faults.unless(callee.is_some(), own, format!("nobody is at {address}"));
            let passes = callee.is_none_or(|callee| allows(manifests, end, callee, port));
            faults.unless(passes, own, format!("the policies keep it from {address}"));
        }
        if workload.is_on_host() {
            continue;
        }
        let scraped =
            workload.port(&"https".into()).is_none_or(|it| allows(manifests, End::Namespace(&trusted), end, it));
        faults.unless(scraped, own, "the policies keep Prometheus out");
        if let Some(switch) = workload.setting("sflow-from").and_then(|it| it.parse().ok()) {
            let port = workload.port(&"sflow".into()).unwrap_or(0);
            faults.unless(allows(manifests, End::Address(switch), end, port), own, "the policies keep sFlow out");
        }
        faults.unless(!allows(manifests, end, End::Address(ELSEWHERE), 80), own, "it may call anyone");
        for port in list(&workload.container()["ports"]) {
            let is_for_agents =
                port["name"] == "client" || port["name"] == "grpc" && workload.setting("parent").is_some();
            let number = port["containerPort"].as_u64().unwrap_or(0);
            let strangers = [End::Pod(&plain), End::Namespace(&plain), End::Address(ELSEWHERE)];
            let is_open = strangers.into_iter().any(|stranger| allows(manifests, stranger, end, number));
            faults.unless(!is_open || has_nodes && is_for_agents, own, format!("anyone may call its port {number}"));
        }
    }
}
