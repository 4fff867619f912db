//! kubectl, kubernetes-validate, and the manual's commands.

use std::collections::BTreeMap;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use base64::prelude::{BASE64_STANDARD, Engine};
use flowpick_lab::Lab;
use flowpick_tests::{binary, installed, output_of, read, repository};
use serde_json::Value;

use crate::objects::{Manifests, entries, text};

/// Each Secret's files, by name.
pub(crate) type Secrets = BTreeMap<String, BTreeMap<String, Vec<u8>>>;

/// An etcd of the operator's, with an authority of its own.
const THEIR_ETCD: &str = "flowpick certs theirs --server etcd=192.0.2.5 --client flowpick
mv theirs/client-flowpick etcd-client";

pub(crate) struct Tools<'lab> {
    pub(crate) lab: &'lab Lab,
    bin: PathBuf,
    python: PathBuf,
}

impl<'lab> Tools<'lab> {
    /// `None` if the test is skipped.
    pub(crate) fn new(lab: &'lab Lab) -> Option<Self> {
        let (kubectl, python) = (installed("kubectl/bin/kubectl")?, installed("venv/bin/python")?);
        let bin = lab.folder().join("bin");
        fs::create_dir(&bin).expect("the folder is writable");
        let links = [(&*kubectl, bin.join("kubectl")), (binary(), bin.join("flowpick"))];
        let folders = ["deploy", "scripts"].map(|name| symlink(repository().join(name), lab.folder().join(name)));
        assert!(links.map(|(to, from)| symlink(to, from)).iter().chain(&folders).all(Result::is_ok));
        Some(Self { lab, bin, python })
    }

    /// Runs in the lab's folder, which knows of no cluster.
    pub(crate) fn shell(&self, script: &str) -> Result<String, String> {
        let path = format!("{}:{}", self.bin.display(), env::var("PATH").unwrap_or_default());
        output_of(self.command("sh").args(["-ec", script]).env("PATH", path).env("KUBECONFIG", "/dev/null"))
    }

    /// `folder` is under `deploy/kubernetes`.
    pub(crate) fn render(&self, folder: &str) -> Manifests {
        Manifests(self.objects(&format!("kubectl kustomize deploy/kubernetes/{folder} 2>&1")))
    }

    /// What the script prints, which must be YAML and nothing else: no warning either.
    pub(crate) fn objects(&self, script: &str) -> Vec<Value> {
        self.write("objects.yaml", &self.shell(script).unwrap_or_else(|said| panic!("{script}: {said}")));
        let convert = "import json, yaml; print(json.dumps(list(yaml.safe_load_all(open('objects.yaml')))))";
        let json = output_of(self.command(&self.python).args(["-c", convert])).expect("it is YAML");
        serde_json::from_str(&json).expect("a list")
    }

    /// An unknown kind is only a warning to kubernetes-validate, and an error here.
    pub(crate) fn validate(&self, manifests: &Manifests, version: &str) -> Result<(), String> {
        self.write("checked.yaml", &manifests.0.iter().map(|object| format!("---\n{object}\n")).collect::<String>());
        let mut command = self.command(self.python.with_file_name("kubernetes-validate"));
        let said = output_of(command.args(["--strict", "--kubernetes-version", version, "checked.yaml"]))?;
        if said.matches(" passed for ").count() == manifests.0.len() { Ok(()) } else { Err(said) }
    }

    /// Makes the certificates and the Secrets with the commands of docs/kubernetes.md.
    pub(crate) fn secrets(&self) -> Secrets {
        let manual = read("docs/kubernetes.md").replace("\\\n", "");
        let commands = manual.lines().filter_map(|line| match line.split_once(" | kubectl apply") {
            Some((printing, _)) if line.starts_with("scripts/") => Some(printing.to_owned()),
            _ => line.starts_with("flowpick certs ").then(|| format!("{line} >&2")),
        });
        let script = format!("({THEIR_ETCD}) >&2\n{}", commands.collect::<Vec<_>>().join("\n"));
        let file = |(name, data): (&str, &str)| (name.to_owned(), BASE64_STANDARD.decode(data).expect("Base64"));
        let secret = |it: &Value| (text(&it["metadata"]["name"]).to_owned(), entries(&it["data"]).map(file).collect());
        self.objects(&script).iter().map(secret).collect()
    }

    pub(crate) fn write(&self, name: &str, content: &str) {
        fs::write(self.lab.folder().join(name), content).expect("the folder is writable");
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.lab.command(program);
        command.current_dir(self.lab.folder());
        command
    }
}
