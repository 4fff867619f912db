//! The manifests as text: valid, and in agreement.

use std::fs;

use flowpick_tests::{lab, read, repository};

use crate::agreement::faults;
use crate::objects::{Manifests, text};
use crate::tools::Tools;

/// The oldest release that the manual names, and the newest that kubernetes-validate knows.
const VERSIONS: [&str; 2] = ["1.27", "1.37"];

/// In the object, what is replaced, by what, and a part of the fault that must then be found.
#[rustfmt::skip]
const MISTAKES: &[[&str; 4]] = &[
    ["Deployment/flowpick-rack1", r#""matchLabels":{"#, r#""matchLabels":{"a":"b","#, "own pods alone"],
    ["StatefulSet/flowpick-root", r#""serviceName":"flowpick-root""#, r#""serviceName":"flowpick""#, "no headless Service"],
    ["Service/flowpick", r#""selector":{"#, r#""selector":{"a":"b","#, "Service selects nothing"],
    ["Service/flowpick", r#""targetPort":"https""#, r#""targetPort":8401"#, "lacks the target port"],
    ["PodDisruptionBudget/flowpick-etcd", r#""maxUnavailable":1"#, r#""maxUnavailable":2"#, "no disruption budget"],
    ["StatefulSet/flowpick-root", "--listen=:8400", "--listen=:8401", "--listen is not the port"],
    ["Deployment/flowpick-rack1", "$(POD_IP):7400", "$(POD_IP):7401", "--advertise is not the port"],
    ["Deployment/flowpick-rack1", "$(POD_IP)", "$(PODIP)", "PODIP is not set"],
    ["Deployment/flowpick-rack1", r#""HTTPS""#, r#""HTTP""#, "over HTTPS"],
    ["DaemonSet/flowpick-node-agent", "/readyz", "/ready", "is not /readyz"],
    ["StatefulSet/flowpick-etcd", r#""port":"health""#, r#""port":"metrics""#, "has no declared port"],
    ["StatefulSet/flowpick-root", "flowpick-token-write", "flowpick-token", "makes no Secret"],
    ["StatefulSet/flowpick-root", "flowpick-server-page", "flowpick-token-read", "no volume has /etc/flowpick/https/tls.key"],
    ["StatefulSet/flowpick-root", "--data-dir=/var/lib/flowpick", "--data-dir=/var/lib", "no volume has /var/lib"],
    ["Deployment/flowpick-rack1", "--parent=root", "--parent=top", "nobody is at group top"],
    ["StatefulSet/flowpick-etcd", r#""replicas":3"#, r#""replicas":2"#, "nobody is at https://flowpick-etcd-2"],
    ["Deployment/flowpick-rack1", "--listen=:8400", "--insecure", "does not ask for credentials"],
    ["Deployment/flowpick-rack1", r#""drop""#, r#""add""#, "not confined"],
    ["Deployment/flowpick-rack1", r#""limits""#, r#""claims""#, "limits lack memory"],
    ["DaemonSet/flowpick-node-agent", r#""hostNetwork":true"#, r#""hostNetwork":false"#, "samples cannot reach it"],
    ["DaemonSet/flowpick-node-agent", "ClusterFirstWithHostNet", "ClusterFirst", "cannot look up"],
    ["Namespace/flowpick", "privileged", "baseline", "does not admit it"],
    ["NetworkPolicy/flowpick-from-nodes", "7400", "7401", "keep it from group rack1"],
    ["NetworkPolicy/flowpick-from-nodes", r#""middle""#, r#""middle","root""#, "anyone may call its port 7400"],
    ["NetworkPolicy/flowpick-root", r#""middle""#, r#""agent""#, "keep it from group root"],
    ["NetworkPolicy/flowpick-to-etcd", "2379", "2380", "keep it from https://flowpick-etcd-0"],
    ["NetworkPolicy/flowpick-trusted", "8400", "8401", "keep Prometheus out"],
    ["NetworkPolicy/flowpick-closed", r#""ports""#, r#""except""#, "may call anyone"],
    ["NetworkPolicy/flowpick-agent-s1", "192.0.2.11", "192.0.2.12", "keep it from ssl:192.0.2.11"],
    ["NetworkPolicy/flowpick-sflow-s3", "192.0.2.13", "192.0.2.12", "keep sFlow out"],
    ["Service/flowpick-sflow-s3", "Local", "Cluster", "brings it sFlow"],
];

#[test]
fn the_base_and_every_overlay_are_valid_and_agree_with_themselves_and_the_binary() {
    let Some(lab) = lab() else { return };
    let Some(tools) = Tools::new(&lab) else { return };
    let secrets = tools.secrets();
    let authority = fs::read(lab.folder().join("pki/ca/ca.key")).expect("the authority's key");
    assert!(secrets.values().flatten().all(|(_, content)| *content != authority));

    let overlays = fs::read_dir(repository().join("deploy/kubernetes/overlays")).expect("the overlays").flatten();
    for folder in overlays.map(|it| format!("overlays/{}", it.file_name().display())).chain([".".to_owned()]) {
        let manifests = tools.render(&folder);
        for version in VERSIONS {
            assert_eq!(tools.validate(&manifests, version), Ok(()), "{folder}");
        }
        assert_eq!(faults(&manifests, &secrets), [""; 0], "{folder}");
        // flowpick passes over a variable that is none of its settings.
        for workload in manifests.workloads().filter(|workload| workload.is_flowpick()) {
            let help = tools.shell(&format!("flowpick {} --help", text(&workload.container()["args"][0])));
            let help = help.expect("it is a command");
            for flag in workload.settings().keys() {
                assert!(help.contains(&format!("--{flag} <")), "{} has no use for {flag}", workload.name());
            }
        }
    }
}

#[test]
fn the_manuals_own_overlay_takes_another_group_and_overlays_combine() {
    let Some(lab) = lab() else { return };
    let Some(tools) = Tools::new(&lab) else { return };
    let manual = read("docs/kubernetes.md");
    let overlay = manual.split("```yaml\n").nth(1).and_then(|rest| rest.split("```").next()).expect("an example");
    tools.write("mine.yaml", &overlay.replace("resources:\n", "resources:\n  - rack2.yaml\n"));
    let mut secrets = tools.secrets();
    secrets.insert("flowpick-group-rack2".to_owned(), secrets["flowpick-group-rack1"].clone());
    let prepare = "cp -r deploy/kubernetes . && mkdir mine && mv mine.yaml mine/kustomization.yaml
        sed s/rack1/rack2/g kubernetes/base/rack1.yaml > mine/rack2.yaml
        sed -i s,../../base,../hardware, kubernetes/overlays/existing-etcd/kustomization.yaml";
    tools.shell(prepare).expect("the manual's steps work");
    for (folder, workloads) in [("mine", 5), ("kubernetes/overlays/existing-etcd", 5)] {
        let manifests = Manifests(tools.objects(&format!("kubectl kustomize {folder} 2>&1")));
        assert_eq!((manifests.workloads().count(), faults(&manifests, &secrets)), (workloads, Vec::new()), "{folder}");
    }
}

#[test]
fn mistakes_in_the_manifests_are_found() {
    let Some(lab) = lab() else { return };
    let Some(tools) = Tools::new(&lab) else { return };
    let (secrets, base, hardware) = (tools.secrets(), tools.render("."), tools.render("overlays/hardware"));
    for [object, from, to, fault] in MISTAKES {
        let manifests = if object.contains("-s") { &hardware } else { &base };
        let found = faults(&manifests.changed(object, from, to), &secrets);
        assert!(found.iter().any(|it| it.contains(fault)), "{object} with {to} gives {found:?}");
    }
    for (from, to) in [("readinessProbe", "readynessProbe"), ("\"Deployment\"", "\"Deploymnet\"")] {
        assert!(tools.validate(&base.changed("Deployment/flowpick-rack1", from, to), VERSIONS[1]).is_err(), "{to}");
    }
}
