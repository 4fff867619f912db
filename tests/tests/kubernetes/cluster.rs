//! Runs pods as a kubelet would: each with its own address, files, user and processes, and no capability.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::Command;

use flowpick_lab::{Lab, PATIENCE, Process, wait_within};
use flowpick_tests::{binary, curl, output_of, repository};
use serde_json::Value;

use crate::objects::{Manifests, Workload, entries, list, text};
use crate::tools::{Secrets, Tools};

/// The lab is the only node.
pub(crate) const NODE: &str = "worker1";
const NODE_IP: &str = "198.19.255.1";
const IMAGE_PATH: &str = "PATH=/opt:/usr/local/bin:/usr/bin:/bin";

pub(crate) struct Cluster<'lab> {
    lab: &'lab Lab,
    secrets: Secrets,
    /// What holds each pod's network.
    sandboxes: Vec<Process>,
    made: usize,
}

pub(crate) struct Pod<'a> {
    pub(crate) workload: Workload<'a>,
    pub(crate) name: String,
    pub(crate) ip: String,
    /// The process in whose network it is.
    sandbox: u32,
    root: PathBuf,
    /// The words for the script `container`, up to the command.
    setup: Vec<String>,
}

impl<'lab> Cluster<'lab> {
    /// The node also has the addresses of the overlays' etcd and switches.
    pub(crate) fn new(tools: &Tools<'lab>) -> Self {
        let cluster = Self { lab: tools.lab, secrets: tools.secrets(), sandboxes: Vec::new(), made: 0 };
        cluster.ip(&["link add pods up type bridge", &format!("address add {NODE_IP}/24 dev pods")]);
        cluster.ip(&["address add 192.0.2.1/24 dev lo"]);
        fs::write(cluster.lab.folder().join("hosts"), "127.0.0.1 localhost\n").expect("the folder is writable");
        cluster
    }

    /// Starts all replicas of all workloads.
    pub(crate) fn apply<'a>(&mut self, manifests: &'a Manifests) -> Vec<(Pod<'a>, Process)> {
        let replicas = manifests.workloads().flat_map(|it| (0..it.replicas()).map(move |number| (it, number)));
        let pods: Vec<_> = replicas.map(|(workload, number)| self.schedule(workload, number)).collect();
        let processes: Vec<_> = pods.iter().map(|pod| self.start(pod)).collect();
        pods.into_iter().zip(processes).collect()
    }

    pub(crate) fn wait_for_all(&self, pods: &mut [(Pod, Process)]) {
        pods.iter_mut().for_each(|(pod, process)| self.wait_for_probes(pod, process));
    }

    /// Gives a pod its network, its name in DNS, and its files.
    pub(crate) fn schedule<'a>(&mut self, workload: Workload<'a>, number: u64) -> Pod<'a> {
        self.made += 1;
        let (name, root) =
            (format!("{}-{number}", workload.name()), self.lab.folder().join(format!("pod{}", self.made)));
        let (ip, sandbox) = self.sandbox(workload.is_on_host());
        let hosts = self.lab.folder().join("hosts");
        if let Some(service) = workload.object["spec"]["serviceName"].as_str() {
            let known = fs::read_to_string(&hosts).expect("the hosts");
            fs::write(&hosts, format!("{known}{ip} {name}.{service}\n")).expect("the folder is writable");
        }
        let mut pod = Pod { workload, name, ip, sandbox, root, setup: Vec::new() };
        for (source, target) in [(binary(), "/opt/flowpick"), (&*hosts, "/etc/hosts")] {
            pod.write(target, b"");
            pod.mount("ro", source, target);
        }
        let may_change_user = self.provide_volumes(&mut pod);
        let setup = "-- setpriv --pdeathsig=KILL --no-new-privs --inh-caps=-all --bounding-set=-all";
        pod.setup.extend(setup.split(' ').map(str::to_owned));
        if may_change_user {
            let context = &workload.pod()["securityContext"];
            let ids = [("reuid", "runAsUser"), ("regid", "runAsGroup"), ("groups", "fsGroup")];
            pod.setup.extend(ids.map(|(flag, field)| format!("--{flag}={}", context[field])));
        }
        pod
    }

    pub(crate) fn start(&self, pod: &Pod) -> Process {
        self.run(pod, pod.workload.container())
    }

    /// `container` may also be one of the pod's init containers.
    pub(crate) fn run(&self, pod: &Pod, container: &Value) -> Process {
        let entrypoint = [Value::from("flowpick")];
        let command = container["command"].as_array().map_or(&entrypoint[..], Vec::as_slice);
        let mut command = self.command(pod, command.iter().chain(list(&container["args"])));
        self.lab.spawn(&pod.name, &mut command).expect("the container starts")
    }

    pub(crate) fn wait_for_probes(&self, pod: &Pod, process: &mut Process) {
        for kind in ["readinessProbe", "livenessProbe"] {
            let passes = || {
                process.check_running().unwrap_or_else(|error| panic!("{error}"));
                self.probe(pod, &pod.workload.container()[kind]).then_some(())
            };
            // The first waits for all of etcd, and for every tier above it.
            wait_within(3 * PATIENCE, &format!("the {kind} of {}", pod.name), passes).expect("it passes");
        }
    }

    pub(crate) fn probe(&self, pod: &Pod, probe: &Value) -> bool {
        let address = |action: &Value| format!("{}:{}", pod.ip, pod.workload.port(&action["port"]).unwrap_or(0));
        if let Some(http) = probe.get("httpGet") {
            let scheme = http["scheme"].as_str().unwrap_or("HTTP");
            // A kubelet has no token, and checks no certificate.
            curl(self.lab, &format!("--insecure {scheme}://{}{}", address(http), text(&http["path"]))).is_ok()
        } else {
            output_of(&mut self.command(pod, list(&probe["exec"]["command"]).iter())).is_ok()
        }
    }

    fn command<'a>(&self, pod: &Pod, words: impl Iterator<Item = &'a Value>) -> Command {
        let environment = pod.workload.environment(|path| match path {
            "metadata.name" => pod.name.clone(),
            "spec.nodeName" => NODE.to_owned(),
            "status.podIP" => pod.ip.clone(),
            _ => panic!("the tests know no {path}"),
        });
        let expand = |word| {
            let put = |word: String, (key, value): (&&str, &String)| word.replace(&format!("$({key})"), value);
            environment.iter().fold(text(word).to_owned(), put)
        };
        let mut command = self.within(pod.sandbox);
        command.args(["unshare", "--mount", "--pid", "--kill-child", "sh"]);
        command.arg(repository().join("tests/tests/kubernetes/container")).arg(&pod.root).args(&pod.setup);
        command.args(["env", "-i", IMAGE_PATH]).args(environment.iter().map(|(key, value)| format!("{key}={value}")));
        command.args(words.map(expand));
        command
    }

    /// False where files cannot be given to another user, as in a user namespace.
    fn provide_volumes(&self, pod: &mut Pod) -> bool {
        let workload = pod.workload;
        let group = workload.pod()["securityContext"]["fsGroup"].as_u64().map(|id| id as u32);
        let mut given = true;
        let mut give = |path: &Path, mode: u64| {
            fs::set_permissions(path, Permissions::from_mode(mode as u32)).expect("it is our file");
            given &= chown(path, None, group).is_ok();
        };
        for mount in list(&workload.container()["volumeMounts"]) {
            let (target, volume) = (text(&mount["mountPath"]), workload.volume(mount).expect("a volume"));
            let (secret, mode) = (&volume["secret"], if mount["readOnly"] == true { "ro" } else { "rw" });
            pod.write(&format!("{target}/.mount-point"), b"");
            if let Some(name) = secret["secretName"].as_str() {
                for (name, content) in &self.secrets[name] {
                    give(
                        &pod.write(&format!("{target}/{name}"), content),
                        secret["defaultMode"].as_u64().unwrap_or(0o644),
                    );
                }
            } else if let Some(map) = workload.manifests.find("ConfigMap", &volume["configMap"]["name"]) {
                for (name, content) in entries(&map["data"]) {
                    pod.write(&format!("{target}/{name}"), content.as_bytes());
                }
            } else if let Some(path) = volume["hostPath"]["path"].as_str() {
                pod.mount(mode, &self.on_node(path), target);
            } else {
                let claim = pod.root.with_extension(text(&mount["name"]));
                fs::create_dir(&claim).expect("the folder is writable");
                give(&claim, 0o2775);
                pod.mount(mode, &claim, target);
            }
        }
        given
    }

    fn on_node(&self, path: &str) -> PathBuf {
        match path {
            "/run/openvswitch" => self.lab.folder().to_owned(),
            "/etc/flowpick/tls" => self.lab.folder().join(format!("pki/switch-node-{NODE}")),
            _ => panic!("the node has no {path}"),
        }
    }

    fn sandbox(&mut self, on_host: bool) -> (String, u32) {
        let mut command = self.lab.command("unshare");
        command.args((!on_host).then_some("--net")).args(["sh", "-c", "echo made; exec sleep infinity"]);
        let mut sandbox = self.lab.spawn("sandbox", &mut command).expect("unshare starts");
        sandbox.wait_until("a pod's network", |it| !it.output().is_empty()).expect("it is made");
        let (id, number) = (sandbox.id(), self.made);
        self.sandboxes.push(sandbox);
        if on_host {
            return (NODE_IP.to_owned(), id);
        }
        let ip = format!("198.19.255.{}", 10 + number);
        self.ip(&[&format!("link add pod{number} up master pods type veth peer name eth0 netns {id}")]);
        let inside = format!(
            "ip link set lo up; ip link set eth0 up; ip address add {ip}/24 dev eth0; ip route add default via {NODE_IP}"
        );
        output_of(self.within(id).args(["sh", "-ec", &inside])).expect("the pod gets its address");
        (ip, id)
    }

    fn within(&self, sandbox: u32) -> Command {
        let mut command = self.lab.command("nsenter");
        command.arg(format!("--net=/proc/{sandbox}/ns/net"));
        command
    }

    fn ip(&self, commands: &[&str]) {
        for words in commands {
            self.lab.ip(&words.split(' ').collect::<Vec<_>>()).expect("the network is made");
        }
    }
}

impl Pod<'_> {
    /// `path` is as the container sees it.
    pub(crate) fn write(&self, path: &str, content: &[u8]) -> PathBuf {
        let file = self.root.join(path.trim_start_matches('/'));
        let written = file.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&file, content));
        written.expect("the folder is writable");
        file
    }

    fn mount(&mut self, mode: &str, source: &Path, target: &str) {
        self.setup.extend([mode.to_owned(), source.display().to_string(), target.to_owned()]);
    }
}
