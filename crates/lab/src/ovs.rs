//! A private Open vSwitch on the userspace datapath, with its default settings.

use std::fs::{self, File};
use std::os::unix::net::UnixStream;

use crate::error::Context;
use crate::lab::find_tool;
use crate::{Error, Host, Lab, Process, Result};

const PACKAGE: &str = "openvswitch-switch";

#[derive(Debug)]
pub struct OpenVswitch<'lab> {
    lab: &'lab Lab,
    daemons: Vec<Process>,
}

impl<'lab> OpenVswitch<'lab> {
    pub(crate) fn new(lab: &'lab Lab) -> Result<Self> {
        // Each bridge of the userspace datapath has a tap device, and without one it fails obscurely.
        let tun = File::options().read(true).write(true).open("/dev/net/tun");
        tun.map_err(|cause| Error::Rights { action: "open /dev/net/tun", cause })?;
        lab.run("ovsdb-tool", PACKAGE, &["create"])?;
        let mut ovs = Self { lab, daemons: Vec::new() };
        ovs.start()?;
        Ok(ovs)
    }

    /// Starts both daemons, killing them first if they run. Bridges and ports come back, and rules do not.
    pub fn start(&mut self) -> Result<()> {
        self.kill();
        let socket = self.lab.folder().join("db.sock");
        let mut database = self.daemon("ovsdb-server", &format!("--remote=punix:{}", socket.display()))?;
        database.wait_until("ovsdb-server to listen", |_| UnixStream::connect(&socket).is_ok())?;
        self.vsctl("--no-wait init")?;
        let switch = self.daemon("ovs-vswitchd", "--disable-system")?;
        self.daemons = vec![switch, database];
        // Returns when ovs-vswitchd has caught up with the database.
        self.vsctl("init").map(drop)
    }

    /// As `kill -9` does.
    pub fn kill(&mut self) {
        self.daemons.clear();
    }

    fn daemon(&self, name: &str, argument: &str) -> Result<Process> {
        let mut command = self.lab.command(find_tool(name, PACKAGE)?);
        self.lab.spawn(name, command.args([argument, "--pidfile", "-vsyslog:off", "-vconsole:warn"]))
    }

    /// Runs `ovs-vsctl` with these words, and returns what it printed.
    pub fn vsctl(&self, words: &str) -> Result<String> {
        self.tool("ovs-vsctl", &[], words)
    }

    /// Runs `ovs-ofctl`, speaking OpenFlow 1.3.
    pub fn ofctl(&self, words: &str) -> Result<String> {
        self.tool("ovs-ofctl", &["-O", "OpenFlow13"], words)
    }

    pub fn appctl(&self, words: &str) -> Result<String> {
        self.tool("ovs-appctl", &[], words)
    }

    fn tool(&self, tool: &str, options: &[&str], words: &str) -> Result<String> {
        let arguments: Vec<&str> =
            options.iter().copied().chain(["--timeout=30"]).chain(words.split_whitespace()).collect();
        self.lab.run(tool, PACKAGE, &arguments)
    }

    /// Adds a bridge that forwards with `NORMAL`.
    pub fn bridge(&self, name: &str) -> Result<()> {
        // Hosts announce themselves only once.
        let settings = "datapath_type=netdev other_config:mac-aging-time=3600";
        self.vsctl(&format!("add-br {name} -- set bridge {name} {settings}")).map(drop)
    }

    /// Replaces all of a bridge's rules. They are written as for `ovs-ofctl add-flow`, and may name ports.
    pub fn set_rules(&self, bridge: &str, rules: &[impl AsRef<str>]) -> Result<()> {
        let file = self.lab.folder().join("rules.txt");
        let text: String = rules.iter().map(|rule| format!("{}\n", rule.as_ref())).collect();
        fs::write(&file, text).to("write rules to a file")?;
        self.tool("ovs-ofctl", &["-O", "OpenFlow13", "replace-flows", bridge, &file.to_string_lossy()], "").map(drop)
    }

    /// Adds a host, on a port that has the host's name.
    pub fn host(&self, bridge: &str, name: &str) -> Result<Host> {
        let interface = format!("{name}-host");
        self.cable(name, &interface, 1500)?;
        self.vsctl(&format!("add-port {bridge} {name}"))?;
        Host::open(&interface)
    }

    /// Joins two bridges, with room for a mark. For `s1` and `s2`, the ports are `s1-s2` and `s2-s1`.
    pub fn trunk(&self, one: &str, other: &str) -> Result<()> {
        let (here, there) = (format!("{one}-{other}"), format!("{other}-{one}"));
        self.cable(&here, &there, 1504)?;
        // `NORMAL` otherwise drops the tag of a frame in VLAN 0, and the mark with it.
        let keep = "other_config:priority-tags=if-nonzero";
        self.vsctl(&format!("add-port {one} {here} {keep} -- add-port {other} {there} {keep}")).map(drop)
    }

    fn cable(&self, one: &str, other: &str, mtu: u16) -> Result<()> {
        self.lab.ip(&["link", "add", "name", one, "type", "veth", "peer", "name", other])?;
        for end in [one, other] {
            // Frames must cross as they were written: neither merged, nor with a checksum left for hardware to fill in.
            self.lab.run("ethtool", "ethtool", &["-K", end, "tx", "off", "tso", "off", "gso", "off", "gro", "off"])?;
            self.lab.ip(&["link", "set", "dev", end, "mtu", &mtu.to_string(), "up"])?;
        }
        Ok(())
    }
}
