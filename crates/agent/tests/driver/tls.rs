//! `ssl:` and `pssl:`, against Open vSwitch's own TLS.

use flowpick_agent::{Endpoint, Target, TlsFiles, detach};
use flowpick_lab::{Lab, or_skip, skip, wait_for};

use crate::block_on;

/// Makes NAME.key and NAME.pem. Without an authority, the certificate is that of a new one.
fn certify(lab: &Lab, name: &str, authority: Option<&str>) -> bool {
    let signing = authority.map(|ca| format!("-CA {ca}.pem -CAkey {ca}.key -addext basicConstraints=CA:FALSE"));
    let words = format!(
        "req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name} \
         -keyout {name}.key -out {name}.pem {}",
        signing.unwrap_or_default()
    );
    let mut openssl = std::process::Command::new("openssl");
    openssl
        .current_dir(lab.folder())
        .args(words.split_whitespace())
        .output()
        .is_ok_and(|output| output.status.success())
}

#[test]
fn either_side_may_call_and_a_switch_of_another_authority_is_turned_away() {
    let Some(lab) = Lab::for_test() else { return };
    let Some(ovs) = or_skip(lab.open_vswitch()) else { return };
    let certificates = [("ca", None), ("other", None), ("switch", Some("ca")), ("agent", Some("ca"))];
    if !certificates.into_iter().all(|(name, authority)| certify(&lab, name, authority)) {
        return skip("openssl is missing");
    }
    let file = |name: &str| lab.folder().join(name);
    let endpoint = |address: &str, authority: &str| Endpoint {
        tls: Some(TlsFiles {
            private_key: file("agent.key"),
            certificate: file("agent.pem"),
            ca_cert: file(authority),
        }),
        ..Endpoint::new(Target::Switch(address.parse().unwrap()))
    };
    ovs.bridge("s1").unwrap();
    ovs.vsctl(&format!("set-ssl {0}/switch.key {0}/switch.pem {0}/ca.pem", lab.folder().display())).unwrap();

    for (of_switch, of_agent) in
        [("ssl:127.0.0.1:6653", "pssl:6653:127.0.0.1"), ("pssl:6654:127.0.0.1", "ssl:127.0.0.1:6654")]
    {
        ovs.vsctl(&format!("set-controller s1 {of_switch}")).unwrap();
        ovs.ofctl("add-flow s1 cookie=0xf10c000000000000,table=9,actions=drop").unwrap();
        let removed = wait_for(of_agent, || block_on(detach(endpoint(of_agent, "ca.pem"))).ok()).unwrap();
        assert_eq!(removed.rules, 1);
    }
    let error = block_on(detach(endpoint("ssl:127.0.0.1:6654", "other.pem"))).unwrap_err();
    assert!(error.to_string().contains("certificate"), "{error}");
    let error = block_on(detach(endpoint("ssl:127.0.0.1:6654", "agent.key"))).unwrap_err();
    assert!(error.to_string().contains("agent.key for TLS: it holds no certificate"), "{error}");
}
