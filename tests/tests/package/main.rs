//! The Debian package, used as docs/deployment.md says.

mod machine;

use std::process::Command;

use flowpick_tests::{binary, repository, steps};
use machine::{Machine, succeed};

const RULES: &str = "ovs-ofctl -O OpenFlow13 --no-stats dump-flows br0";
const CURL: &str = "curl -sSf --cacert /etc/flowpick/ca/ca.crt --oauth2-bearer $(cat /etc/flowpick/token-write/token)";
const SECURED: &str = "export FLOWPICK_CONFIG=/etc/flowpick/flowpick.toml FLOWPICK_API_CA=/etc/flowpick/ca/ca.crt";
const MONITORS: &str = "https://127.0.0.1:8400/api/v1/monitors";

#[test]
fn the_guide_leads_to_a_monitored_bridge_through_an_upgrade_and_back_to_a_clean_switch() {
    let Some(host) = Machine::boot() else { return };
    bring_packages(&host);
    follow(&host, "Install");
    check_installation(&host);

    follow(&host, "A bridge to try it on");
    follow(&host, "Monitor the bridge");
    wait_for_the_ping(&host, "");
    let before = process(&host, "flowpick");
    assert_eq!(host.run(&format!("stat -c %U /proc/{before}")), "flowpick");
    host.run("echo 'rules = 1' >> /etc/flowpick/flowpick.toml; systemctl reload flowpick");
    host.wait_for(&format!("test $({RULES} | grep -c nw_src=) = 1"));
    host.run("sed -i '$d' /etc/flowpick/flowpick.toml");
    assert_eq!(process(&host, "flowpick"), before);

    follow(&host, "Open the page to other hosts");
    let key = "etc/flowpick/ca/ca.key";
    host.run(&format!("test -s /{key} -a ! -s /proc/{}/root/{key}", process(&host, "flowpick")));
    host.run(&format!(r#"{CURL} --json '{{"name": "mine", "key": "src"}}' {MONITORS}"#));
    upgrade_under_traffic(&host);

    follow(&host, "Grow into a cluster");
    wait_for_the_ping(&host, "");
    let members = || ["flowpick-aggregator", "flowpick-agent@br0"].map(|unit| process(&host, unit));
    let before = members();
    assert!(host.run(&format!("grep CapBnd /proc/{}/status", before[0])).ends_with("0000000000000000"));
    host.run("dpkg --install new/*.deb");
    assert!(members().iter().all(|now| now != "0" && !before.contains(now)));
    assert_eq!(process(&host, "flowpick"), "0");
    wait_for_the_ping(&host, "");

    assert!(follow(&host, "Back to a clean switch").contains("the rules are as before"));
    assert_eq!(host.run("ovs-vsctl list IPFIX -- list Flow_Sample_Collector_Set"), "");
    assert_eq!(host.run("find /etc/systemd /lib/systemd /usr/bin /var/lib -name 'flowpick*'"), "");
    host.run("test -e /etc/flowpick/ca/ca.key -a ! -e /etc/flowpick/flowpick.toml");

    remove_while_running(&host);
    follow(&host, "Remove the trial bridge");
    assert_eq!(host.run("ovs-vsctl list-br; ip netns"), "");
}

fn follow(host: &Machine, heading: &str) -> String {
    // A reader stays in one shell, which still has these.
    let earlier = if heading == "Upgrade" { SECURED } else { "" };
    let said = host.run(&format!("{earlier}\n{}", steps("docs/deployment.md", heading).concat()));
    println!("## {heading}\n{said}");
    said
}

/// One revision, and the next in the folder `new`.
fn bring_packages(host: &Machine) {
    let folder = tempfile::tempdir().expect("a folder");
    for (place, revision) in [(".", "1"), ("new", "2")] {
        let mut deb = Command::new(repository().join("scripts/deb"));
        deb.arg(binary()).arg(folder.path().join(place)).arg(revision);
        succeed(deb.envs([("DPKG_DEB_COMPRESSOR_TYPE", "gzip"), ("DPKG_DEB_COMPRESSOR_LEVEL", "1")]));
    }
    host.copy(&folder.path().join("."));
}

fn check_installation(host: &Machine) {
    assert_eq!(host.run("systemctl list-units --no-legend 'flowpick*'"), "");
    assert_eq!(host.run("systemd-analyze verify --man=no flowpick{,-agent@br0,-aggregator}.service 2>&1"), "");
    // At most 3 on its scale of exposure, on which a service with no sandbox has 9.6.
    host.run("systemd-analyze security --offline=yes --threshold=30 /lib/systemd/system/flowpick*.service");
    assert!(host.run("zcat /usr/share/man/man1/flowpick-run.1.gz").contains(r"\-\-ovs\-bridge"));
    let complete = "source /usr/share/bash-completion/completions/flowpick
        COMP_WORDS=(flowpick run --ovs) COMP_CWORD=2; _flowpick flowpick --ovs run; echo $COMPREPLY";
    assert_eq!(host.run(complete), "--ovs-bridge");
    host.copy(&repository().join("scripts/check-binary"));
    println!("{}", host.run("./check-binary flowpick"));
}

fn process(host: &Machine, unit: &str) -> String {
    host.run(&format!("systemctl show --value --property MainPID {unit}"))
}

fn wait_for_the_ping(host: &Machine, settings: &str) {
    host.wait_for(&format!("{settings}\nflowpick top --once --json | grep '\"src\":\"198.18.0.1\".*\"counted\":true'"));
}

fn upgrade_under_traffic(host: &Machine) {
    let before = process(host, "flowpick");
    host.run("systemd-run --unit probe -p StandardOutput=file:/root/pings ip netns exec host2 ping -i 0.01 198.18.0.1");
    host.wait_for("grep icmp_seq pings");

    follow(host, "Upgrade");

    wait_for_the_ping(host, SECURED);
    let answered = host.run("systemctl stop probe; grep -o 'icmp_seq=[0-9]* ' pings | cut -d = -f 2 | sort -n");
    assert!(answered.split_whitespace().zip(1..).all(|(number, due)| number == due.to_string()), "{answered}");
    println!("{} pings through the upgrade, and none lost", answered.lines().count());
    assert_ne!(process(host, "flowpick"), before);
    assert!(host.run("dpkg-query --show flowpick").ends_with("-2"));
    assert_eq!(process(host, "flowpick-aggregator"), "0");
    host.run(&format!("{CURL} {MONITORS}/mine"));
}

fn remove_while_running(host: &Machine) {
    follow(host, "Install");
    follow(host, "Monitor the bridge");
    host.run("apt-get remove -y flowpick");
    assert_eq!(host.run(RULES), host.run("cat rules-before.txt"));
    host.run("grep ^ovs-bridge /etc/flowpick/flowpick.toml; test -n \"$(ls /var/lib/flowpick)\"");
}
