//! What no schema checks: that selectors, ports, probes, files and Secrets agree.

use serde_json::{Value, json};

use crate::objects::{Manifests, Workload, entries, host_and_port, list, name, selects, text};
use crate::policies;
use crate::tools::Secrets;

/// The flags that give an address, and the names of their ports.
const LISTENERS: [(&str, &str); 7] = [
    ("listen", "https"),
    ("grpc", "grpc"),
    ("advertise", "grpc"),
    ("sflow-listen", "sflow"),
    ("listen-client-urls", "client"),
    ("listen-peer-urls", "peer"),
    ("listen-metrics-urls", "health"),
];

#[derive(Default)]
pub(crate) struct Faults(Vec<String>);

impl Faults {
    pub(crate) fn unless(&mut self, holds: bool, subject: &str, fault: impl AsRef<str>) {
        self.0.extend((!holds).then(|| format!("{subject}: {}", fault.as_ref())));
    }
}

pub(crate) fn faults(manifests: &Manifests, secrets: &Secrets) -> Vec<String> {
    let mut faults = Faults::default();
    faults.unless(manifests.all("Secret").next().is_none(), "manifests", "they hold a Secret");
    for workload in manifests.workloads() {
        selectors(workload, &mut faults);
        ports(workload, &mut faults);
        files(workload, secrets, &mut faults);
        confinement(workload, &mut faults);
    }
    manifests.all("Service").for_each(|it| service(manifests, it, &mut faults));
    policies::check(manifests, &mut faults);
    faults.0
}

fn served_by(service: &Value, workload: Workload) -> bool {
    selects(&json!({"matchLabels": service["spec"]["selector"]}), workload.labels())
}

fn selectors(workload: Workload, faults: &mut Faults) {
    let (manifests, own, spec) = (workload.manifests, workload.name(), &workload.object["spec"]);
    let is_own = |selector: &Value| {
        manifests.workloads().filter(|it| selects(selector, it.labels())).map(Workload::name).eq([own])
    };
    faults.unless(is_own(&spec["selector"]), own, "its selector does not take its own pods alone");
    for spread in list(&workload.pod()["topologySpreadConstraints"]) {
        faults.unless(is_own(&spread["labelSelector"]), own, "it spreads other pods than its own");
    }
    let guards = |budget: &Value| {
        let away = budget["spec"]["maxUnavailable"].as_u64().unwrap_or(0);
        is_own(&budget["spec"]["selector"]) && (1..=workload.replicas() / 2).contains(&away)
    };
    let is_guarded = manifests.all("PodDisruptionBudget").any(guards);
    faults.unless(is_guarded || workload.replicas() == 1, own, "no disruption budget keeps half of it up");
    if workload.object["kind"] == "StatefulSet" {
        let service = manifests.find("Service", &spec["serviceName"]);
        let names_pods = service.is_some_and(|it| it["spec"]["clusterIP"] == "None" && served_by(it, workload));
        faults.unless(names_pods, own, "no headless Service names its pods");
    }
}

fn service(manifests: &Manifests, service: &Value, faults: &mut Faults) {
    let served: Vec<_> = manifests.workloads().filter(|workload| served_by(service, *workload)).collect();
    faults.unless(!served.is_empty(), name(service), "the Service selects nothing");
    for target in list(&service["spec"]["ports"]).iter().map(|port| &port["targetPort"]) {
        let is_there = served.iter().all(|workload| workload.port(target).is_some());
        faults.unless(is_there, name(service), format!("a pod lacks the target port {target}"));
    }
}

fn ports(workload: Workload, faults: &mut Faults) {
    let (own, container) = (workload.name(), workload.container());
    for (flag, port) in LISTENERS {
        let listens = workload.setting(flag).map(|address| host_and_port(&address).1);
        faults.unless(listens == workload.port(&port.into()), own, format!("--{flag} is not the port {port:?}"));
    }
    let brings_samples = |service: &Value| {
        let spec = &service["spec"];
        served_by(service, workload)
            && spec["externalTrafficPolicy"] == "Local"
            && spec["publishNotReadyAddresses"] == true
    };
    let hears = workload.setting("sflow-from").is_none() || workload.manifests.all("Service").any(brings_samples);
    faults.unless(hears, own, "no Service brings it sFlow from the start, and with the sender's address");
    for kind in ["readinessProbe", "livenessProbe"] {
        let (probe, http) = (&container[kind], &container[kind]["httpGet"]);
        let has_port = http.is_object() && workload.port(&http["port"]).is_some();
        faults.unless(has_port || probe["exec"].is_object(), own, format!("its {kind} has no declared port"));
        if workload.is_flowpick() && http.is_object() {
            let path = if kind == "readinessProbe" { "/readyz" } else { "/healthz" };
            let fits = *http == json!({"scheme": "HTTPS", "port": "https", "path": path});
            faults.unless(fits, own, format!("its {kind} is not {path} over HTTPS"));
        }
    }
}

fn files(workload: Workload, secrets: &Secrets, faults: &mut Faults) {
    let (manifests, own, container) = (workload.manifests, workload.name(), workload.container());
    for map in list(&container["envFrom"]).iter().map(|source| &source["configMapRef"]["name"]) {
        faults.unless(manifests.find("ConfigMap", map).is_some(), own, format!("there is no ConfigMap {map}"));
    }
    let (mut readable, mut writable) = (Vec::new(), Vec::new());
    for mount in list(&container["volumeMounts"]) {
        let (folder, volume) = (text(&mount["mountPath"]), workload.volume(mount).unwrap_or(&Value::Null));
        faults.unless(volume.is_object(), own, format!("{folder} has no volume"));
        let names: Vec<&str> = if let Some(secret) = volume["secret"]["secretName"].as_str() {
            faults.unless(secrets.contains_key(secret), own, format!("the manual makes no Secret {secret}"));
            secrets.get(secret).into_iter().flatten().map(|(name, _)| name.as_str()).collect()
        } else {
            let map = manifests.find("ConfigMap", &volume["configMap"]["name"]);
            map.into_iter().flat_map(|map| entries(&map["data"])).map(|(name, _)| name).collect()
        };
        readable.extend(names.iter().map(|name| format!("{folder}/{name}")).chain([folder.to_owned()]));
        writable.extend(volume["spec"]["accessModes"].is_array().then_some(folder));
    }
    let environment = workload.environment(str::to_owned);
    for (flag, value) in workload.settings() {
        let is_mounted = match flag.as_str() {
            "data-dir" => writable.iter().any(|folder| value.starts_with(folder)),
            _ => !value.starts_with('/') || readable.contains(&value),
        };
        faults.unless(is_mounted, own, format!("no volume has {value}"));
        for variable in value.split("$(").skip(1).filter_map(|rest| rest.split(')').next()) {
            faults.unless(environment.contains_key(variable), own, format!("{variable} is not set"));
        }
    }
}

fn confinement(workload: Workload, faults: &mut Faults) {
    let (own, pod, container) = (workload.name(), workload.pod(), workload.container());
    let confined = json!({
        "allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]},
    });
    faults.unless(container["securityContext"] == confined, own, "its container is not confined");
    faults.unless(pod["automountServiceAccountToken"] == false, own, "it gets a token for the API server");
    // They would be FLOWPICK_… variables.
    faults.unless(pod["enableServiceLinks"] == false, own, "it gets variables for the Services");
    if workload.is_on_host() {
        faults.unless(pod["dnsPolicy"] == "ClusterFirstWithHostNet", own, "it cannot look up the cluster's names");
        let level = |it: &Value| it["metadata"]["labels"]["pod-security.kubernetes.io/enforce"] == "privileged";
        faults.unless(workload.manifests.all("Namespace").all(level), own, "its namespace does not admit it");
    } else {
        faults.unless(pod["securityContext"]["runAsNonRoot"] == true, own, "it may run as root");
        faults.unless(workload.setting("ovs-bridge").is_none(), own, "the bridge's samples cannot reach it");
    }
    for (bound, resource) in ["requests", "limits"].into_iter().flat_map(|it| [(it, "cpu"), (it, "memory")]) {
        faults.unless(container["resources"][bound][resource].is_string(), own, format!("its {bound} lack {resource}"));
    }
    let needed: &[&str] = match workload.is_flowpick() {
        true => &["tls-dir", "http-cert", "read-token-file"],
        false => &["client-cert-auth", "peer-client-cert-auth", "peer-cert-allowed-cn"],
    };
    let settings = workload.settings();
    let is_closed = needed.iter().all(|flag| settings.contains_key(*flag)) && !settings.contains_key("insecure");
    faults.unless(is_closed, own, "it does not ask for credentials");
}
