//! Rendered manifests, read as Kubernetes reads them.

use std::collections::BTreeMap;

use serde_json::Value;

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(crate) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn entries(value: &Value) -> impl Iterator<Item = (&str, &str)> {
    value.as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), text(value)))
}

pub(crate) fn name(object: &Value) -> &str {
    text(&object["metadata"]["name"])
}

/// Whether a label selector takes what has these labels.
pub(crate) fn selects(selector: &Value, labels: &Value) -> bool {
    let holds = |term: &Value| {
        assert_eq!(term["operator"], "In", "the tests know no other operator");
        list(&term["values"]).contains(&labels[text(&term["key"])])
    };
    entries(&selector["matchLabels"]).all(|(key, value)| labels[key] == value)
        && list(&selector["matchExpressions"]).iter().all(holds)
}

pub(crate) struct Manifests(pub Vec<Value>);

impl Manifests {
    pub(crate) fn all(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.0.iter().filter(move |object| object["kind"] == kind)
    }

    pub(crate) fn find(&self, kind: &str, wanted: &Value) -> Option<&Value> {
        self.all(kind).find(|object| name(object) == wanted)
    }

    pub(crate) fn workloads(&self) -> impl Iterator<Item = Workload<'_>> {
        let objects = ["StatefulSet", "Deployment", "DaemonSet"].into_iter().flat_map(|kind| self.all(kind));
        objects.map(|object| Workload { manifests: self, object })
    }

    pub(crate) fn workload(&self, wanted: &str) -> Workload<'_> {
        self.workloads().find(|workload| workload.name() == wanted).expect(wanted)
    }

    /// A copy in which the object `Kind/name` has a part of its JSON replaced.
    pub(crate) fn changed(&self, object: &str, from: &str, to: &str) -> Self {
        let change = |it: &Value| match format!("{}/{}", text(&it["kind"]), name(it)) == object {
            true => it.to_string().replacen(from, to, 1).parse().expect("JSON"),
            false => it.clone(),
        };
        let changed = Self(self.0.iter().map(change).collect());
        assert!(changed.0 != self.0, "{object} has no {from}");
        changed
    }
}

/// What makes pods. Each has one container.
#[derive(Clone, Copy)]
pub(crate) struct Workload<'a> {
    pub(crate) manifests: &'a Manifests,
    pub(crate) object: &'a Value,
}

impl<'a> Workload<'a> {
    pub(crate) fn name(self) -> &'a str {
        name(self.object)
    }

    pub(crate) fn replicas(self) -> u64 {
        self.object["spec"]["replicas"].as_u64().unwrap_or(1)
    }

    pub(crate) fn labels(self) -> &'a Value {
        &self.object["spec"]["template"]["metadata"]["labels"]
    }

    pub(crate) fn pod(self) -> &'a Value {
        &self.object["spec"]["template"]["spec"]
    }

    pub(crate) fn container(self) -> &'a Value {
        assert_eq!(list(&self.pod()["containers"]).len(), 1, "the tests know only one container a pod");
        &self.pod()["containers"][0]
    }

    pub(crate) fn is_flowpick(self) -> bool {
        self.labels()["app.kubernetes.io/name"] == "flowpick"
    }

    pub(crate) fn is_on_host(self) -> bool {
        self.pod()["hostNetwork"] == true
    }

    /// The number of a port that the container declares, given by name or by number.
    pub(crate) fn port(self, port: &Value) -> Option<u64> {
        let mut declared = list(&self.container()["ports"]).iter();
        declared.find(|it| it["name"] == *port || it["containerPort"] == *port)?["containerPort"].as_u64()
    }

    /// `field` gives the value of a path of the downward API.
    pub(crate) fn environment(self, field: impl Fn(&str) -> String) -> BTreeMap<&'a str, String> {
        let sources = list(&self.container()["envFrom"]).iter();
        let maps = sources.filter_map(|source| self.manifests.find("ConfigMap", &source["configMapRef"]["name"]));
        let shared = maps.flat_map(|map| entries(&map["data"])).map(|(key, value)| (key, value.to_owned()));
        let own = list(&self.container()["env"]).iter().map(|variable| {
            let path = text(&variable["valueFrom"]["fieldRef"]["fieldPath"]);
            (text(&variable["name"]), variable["value"].as_str().map_or_else(|| field(path), str::to_owned))
        });
        shared.chain(own).collect()
    }

    /// By the names of their flags: the arguments, and for flowpick also the variables.
    pub(crate) fn settings(self) -> BTreeMap<String, String> {
        let variables = self
            .environment(str::to_owned)
            .into_iter()
            .filter_map(|(key, value)| Some((key.strip_prefix("FLOWPICK_")?.to_lowercase().replace('_', "-"), value)));
        let flags = list(&self.container()["args"]).iter().filter_map(|argument| text(argument).strip_prefix("--"));
        let flags = flags.map(|flag| flag.split_once('=').unwrap_or((flag, "")));
        variables.chain(flags.map(|(name, value)| (name.to_owned(), value.to_owned()))).collect()
    }

    pub(crate) fn setting(self, name: &str) -> Option<String> {
        self.settings().remove(name)
    }

    /// The volume, or the claim's template, that a mount names.
    pub(crate) fn volume(self, mount: &Value) -> Option<&'a Value> {
        let mut claims = list(&self.object["spec"]["volumeClaimTemplates"]).iter();
        let claim = claims.find(|claim| name(claim) == mount["name"]);
        claim.or_else(|| list(&self.pod()["volumes"]).iter().find(|volume| volume["name"] == mount["name"]))
    }
}

/// The host and the port of `[scheme://]host:port`, or of `ssl:host:port`.
pub(crate) fn host_and_port(address: &str) -> (&str, u64) {
    let (rest, port) = address.rsplit_once(':').unwrap_or_default();
    (rest.rsplit(['/', ':']).next().unwrap_or_default(), port.parse().unwrap_or(0))
}
