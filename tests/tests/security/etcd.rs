//! A real etcd that asks for certificates, roles or a password.

use flowpick_lab::{Lab, Process, find_tool, or_skip};
use flowpick_tests::{OneBridge, lab, steps};
use serde_json::Value;

use crate::site::{certs, member, run, shell, start, try_shell};

const URL: &str = "https://127.0.0.1:2379";

fn etcdctl(lab: &Lab, holder: &str, words: &str) -> Result<String, String> {
    let files = format!("--cacert pki/{holder}/ca.crt --cert pki/{holder}/tls.crt --key pki/{holder}/tls.key");
    try_shell(lab, &format!("etcdctl --endpoints {URL} {files} {words}"))
}

fn etcd_with_tls(lab: &Lab) -> Option<Process> {
    or_skip(find_tool("etcdctl", "etcd-client"))?;
    certs(lab, "pki --group root,rack1 --switch s1 --server etcd=127.0.0.1 --client root");
    let words = format!(
        "--data-dir store --listen-client-urls {URL} --advertise-client-urls {URL} --client-cert-auth \
         --cert-file pki/server-etcd/tls.crt --key-file pki/server-etcd/tls.key --trusted-ca-file pki/ca/ca.crt"
    );
    let mut command = lab.command(or_skip(find_tool("etcd", "etcd-server"))?);
    let mut etcd = or_skip(lab.spawn("etcd", command.current_dir(lab.folder()).args(words.split_whitespace())))?;
    or_skip(etcd.wait_until("etcd to serve", |_| etcdctl(lab, "client-root", "endpoint health").is_ok()))?;
    Some(etcd)
}

/// The password of the user `flowpick`, who may do anything, is in `pki/token-etcd/token`.
pub(crate) fn require_login(lab: &Lab) -> Option<()> {
    or_skip(find_tool("etcdctl", "etcd-client"))?;
    certs(lab, "pki --token etcd");
    let script = "for user in root flowpick; do
            etcdctl user add --interactive=false $user < pki/token-etcd/token
            etcdctl user grant-role $user root
        done
        etcdctl auth enable";
    shell(lab, script);
    Some(())
}

#[test]
fn a_cluster_works_with_the_manuals_roles_and_a_switch_cannot_touch_the_settings() {
    let Some(lab) = lab() else { return };
    let Some(_net) = OneBridge::new(&lab) else { return };
    let Some(_etcd) = etcd_with_tls(&lab) else { return };
    shell(&lab, &format!("ETCDCTL_ENDPOINTS={URL}\n{}", steps("docs/security.md", "Roles").concat()));
    let member = |words: &str, holder: &str| start(&lab, &format!("{words} --etcd {URL} --tls-dir pki/{holder}"));

    let root = member("aggregator --group root --rules 7", "group-root");
    let rack1 = member("aggregator --group rack1 --parent root --grpc 7401", "group-rack1");
    let agent = member("agent --parent rack1 --ovs-bridge s1", "switch-s1");

    root.wait_for_switches(1);
    for daemon in [&root, &rack1, &agent] {
        daemon.wait_for("/api/v1/status", "no problems", |status: &Value| status["problems"] == serde_json::json!([]));
    }
    let settings = "/flowpick/v1/groups/root/settings";
    assert!(etcdctl(&lab, "group-root", &format!("get {settings}")).unwrap().contains("elephants"));
    for (holder, words) in [("switch-s1", "get"), ("switch-s1", "del"), ("group-rack1", "get")] {
        assert!(etcdctl(&lab, holder, &format!("{words} {settings}")).unwrap_err().contains("permission denied"));
    }
    certs(&lab, "pki --group rack2");
    member("aggregator --group rack2 --parent root --grpc 7402", "group-rack2").wait_for_log(&["denied", "role"]);
}

#[test]
fn each_mistake_in_reaching_an_etcd_with_tls_is_named() {
    let Some(lab) = lab() else { return };
    let Some(_etcd) = etcd_with_tls(&lab) else { return };
    certs(&lab, "other --group root");
    let root = |flags: &str| start(&lab, &format!("aggregator --group root {flags}"));

    for (flags, words) in [
        (format!("--etcd {URL} --tls-dir other/group-root"), ["unknown certificate authority", "--etcd-ca"]),
        (format!("--etcd {URL} --tls-dir other/group-root --etcd-ca pki/ca/ca.crt"), ["rejects", "--etcd-cert"]),
        (format!("--etcd {URL} --etcd-ca pki/ca/ca.crt"), ["certificate", "--etcd-cert"]),
        ("--etcd https://localhost --tls-dir pki/group-root".to_owned(), ["not for the host", "localhost"]),
        ("--etcd http://127.0.0.1 --tls-dir pki/group-root".to_owned(), ["requires TLS", "https://"]),
    ] {
        root(&flags).wait_for_log(&words);
    }
    let own = "--etcd-ca pki/ca/ca.crt --etcd-cert pki/client-root/tls.crt --etcd-key pki/client-root/tls.key";
    root(&format!("--etcd {URL} --tls-dir other/group-root {own}")).wait_for_log(&["leading the group"]);
}

#[test]
fn a_login_follows_its_password_file_and_outlasts_a_restart_of_etcd() {
    let Some(lab) = lab() else { return };
    let Some(mut etcd) = or_skip(lab.etcd()) else { return };
    let Some(()) = require_login(&lab) else { return };
    let login = "aggregator --group root --etcd-user flowpick --etcd-password-file password";
    shell(&lab, "echo wrong > password");

    run(&lab, &format!("{login} --etcd http://198.18.0.1")).fails(2, &["password", "in the clear"]);
    member(&lab, "aggregator --group root").wait_for_log(&["requires a login", "--etcd-user"]);
    let root = member(&lab, login);
    root.wait_for_log(&["invalid user ID or password", "--etcd-password-file"]);

    shell(&lab, "cp pki/token-etcd/token password");
    root.wait_for_log(&["leading the group"]);
    etcd.kill();
    root.wait_for("/api/v1/status", "etcd to be missed", |status: &Value| status["etcd"] == false);
    etcd.start().unwrap();
    root.wait_for("/api/v1/status", "a new login", |status: &Value| status["etcd"] == true && status["leader"] == true);
}
