//! Every setting, once. Flags, variables and the keys of a file all come from this table.

use clap::{Arg, ArgAction, ValueHint};
use flowpick_detect::Detection;
use flowpick_pipeline::SwitchOptions;

/// A family of settings. A command takes the flags of the families that it uses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    General,
    /// What the root holds for the whole network.
    Detection,
    /// Which switch, and how it is reached.
    Connection,
    /// How a switch samples.
    Sampling,
    /// Where flowpick's rules go on a switch.
    Placement,
    Http,
    /// What an aggregator needs, also the one inside `run`.
    Aggregator,
    /// How a process finds its parent.
    Member,
    /// Which group a replica belongs to.
    Replica,
    /// Whether a process may listen beyond loopback without credentials.
    Security,
    /// The certificate that agents and aggregators show each other.
    Peers,
    View,
    Client,
    Simulation,
}

impl Scope {
    fn heading(self) -> Option<&'static str> {
        Some(match self {
            Self::General => return None,
            Self::Detection => "Detection",
            Self::Connection | Self::Sampling | Self::Placement => "Switch",
            Self::Http | Self::Aggregator | Self::Client => "Service",
            Self::Member | Self::Replica => "Cluster",
            Self::Security | Self::Peers => "Security",
            Self::View => "View",
            Self::Simulation => "Model network",
        })
    }
}

#[derive(Debug)]
pub(crate) struct Setting {
    pub scope: Scope,
    pub name: &'static str,
    /// Ends in `,…` for a list, and is [`TOGGLE`] for a flag that needs no value.
    value: &'static str,
    pub help: &'static str,
}

const TOGGLE: &str = "true|false";

const fn setting(scope: Scope, name: &'static str, value: &'static str, help: &'static str) -> Setting {
    Setting { scope, name, value, help }
}

#[rustfmt::skip]
pub(crate) const SETTINGS: &[Setting] = {
    use Scope::*;
    &[
        setting(General, "config", "FILE", "A TOML file of settings; flags and FLOWPICK_… variables beat it"),
        setting(General, "log", "LEVEL", "error, warn, info, debug or trace, or a filter: info,flowpick_agent=debug"),
        setting(General, "log-format", "FORMAT", "text, or json for one object a line"),
        setting(View, "monitor", "NAME", "Which monitor to print: heavy, elephants, bulky, or one of the file's"),
        setting(View, "top", "N", "List all the large flows, then the next largest up to N"),
        setting(Detection, "key", "FIELD,…", "The fields that make a flow; an address may be a prefix: dst/24/48"),
        setting(Detection, "by", "UNIT", "Measure bytes or packets"),
        setting(Detection, "threshold", "SHARE", "The share of all traffic that makes a flow heavy, or an elephant"),
        setting(Detection, "window", "TIME", "The window for elephants and bulky"),
        setting(Detection, "bulk", "VOLUME", "The volume in a window, or the rate, that makes a flow bulky"),
        setting(Detection, "filter", "FILTER", "What heavy, elephants and bulky look at: 'dst=198.19.0.0/16 proto=udp port=53'"),
        setting(Detection, "alert", "BOOL", "Whether large flows raise events"),
        setting(Detection, "webhook", "URL", "Where the events go of each monitor that has no webhook of its own"),
        setting(Detection, "webhook-file", "FILE", "Holds the URL of --webhook, which is often a secret"),
        setting(Detection, "webhook-format", "NAME", "flowpick or alertmanager"),
        setting(Detection, "clear-below", "SHARE", "The share of the threshold below which an alert clears"),
        setting(Detection, "clear-after", "TIME", "How long a flow must stay below that"),
        setting(Detection, "never-alert", "PREFIX,…", "Flows from or to these prefixes raise no events"),
        setting(Detection, "rate", "N", "One sample for every N units of --by; auto follows --sample-budget"),
        setting(Detection, "sample-budget", "N", "Samples a second at each switch, under --rate auto"),
        setting(Detection, "rules", "N", "Count rules on a switch, at most"),
        setting(Detection, "rule-changes", "N", "Count rules added or removed in a second, at most"),
        setting(Detection, "algorithm", "NAME", "pick, paper, hold or samples; in replay also exact"),
        setting(Detection, "suspect-share", "SHARE", "The share above which --algorithm paper gives a flow a rule"),
        setting(Detection, "dedup", "MODE", "How a packet that crosses switches is counted once: edge, vlan or none"),
        setting(Detection, "mark-bit", "BIT", "Which VLAN priority bit, 0 to 2, is the mark under --dedup vlan"),
        setting(Connection, "ovs-bridge", "NAME,…", "A local Open vSwitch bridge, found through OVS_RUNDIR"),
        setting(Connection, "switch", "TARGET", "Any OpenFlow 1.3 switch: tcp:, ssl:, unix:, or ptcp: and pssl: to listen"),
        setting(Connection, "switch-cert", "FILE", "flowpick's certificate for ssl: and pssl:, in PEM"),
        setting(Connection, "switch-key", "FILE", "The private key of --switch-cert, in PEM"),
        setting(Connection, "switch-ca", "FILE", "The authority that signed the switch's certificate, in PEM"),
        setting(Connection, "sflow-listen", "ADDR", "Where sFlow arrives, under --sampler sflow; by default, port 6343"),
        setting(Connection, "sflow-from", "PREFIX,…", "Who may send sFlow; by default, the address of --switch, or else loopback"),
        setting(Connection, "sflow-trunks", "IFINDEX,…", "The trunks as sFlow numbers them, if the switch does not say which they are"),
        setting(Placement, "trunks", "PORT,…", "Ports that lead to other switches, by name or number; s1:p3 is for one bridge"),
        setting(Sampling, "sampler", "NAME", "auto, ovs, select, round-robin, checksum, compare or sflow"),
        setting(Sampling, "rotation", "TIME", "How often the checksum samplers change their pattern, or never"),
        setting(Placement, "first-table", "N", "The first of the tables that flowpick takes on Open vSwitch"),
        setting(Placement, "register", "N", "The Open vSwitch register, 0 to 15, that flowpick takes"),
        setting(Placement, "forward-table", "N", "Where forwarding starts on a --switch; by default, where table 0 leads"),
        setting(Member, "etcd", "URL,…", "etcd's endpoints, such as http://127.0.0.1:2379"),
        setting(Member, "etcd-ca", "FILE", "The authority of an https:// etcd; by default --tls-ca, or else the system's"),
        setting(Member, "etcd-cert", "FILE", "The certificate to show to an https:// etcd; by default --tls-cert"),
        setting(Member, "etcd-key", "FILE", "The private key of --etcd-cert"),
        setting(Member, "etcd-user", "NAME", "The user as whom to log in to etcd"),
        setting(Member, "etcd-password-file", "FILE", "Holds the password of --etcd-user"),
        setting(Replica, "group", "NAME", "The group of which this process is a replica"),
        setting(Member, "parent", "GROUP", "The group to report to; only the root has none"),
        setting(Replica, "advertise", "HOST:PORT", "The address at which children reach --grpc, if it is another"),
        setting(Placement, "name", "NAME", "What views call the switch; by default, the name of its bridge"),
        setting(Client, "api", "URL", "The aggregator to ask; by default, the one at --listen"),
        setting(Client, "api-ca", "FILE", "The authority of an https:// aggregator; by default, the system's"),
        setting(Http, "listen", "ADDR", "The address of the HTTP API, or none"),
        setting(Http, "token-file", "FILE", "Holds the bearer token that the HTTP API asks for"),
        setting(Http, "read-token-file", "FILE", "Holds a second token, which can read and not change: for scrapers"),
        setting(Security, "http-cert", "FILE", "The certificate that turns HTTP into HTTPS, in PEM"),
        setting(Security, "http-key", "FILE", "The private key of --http-cert, in PEM"),
        setting(Security, "allowed-hosts", "NAME,…", "Host names under which an API without a token may be asked"),
        setting(Aggregator, "grpc", "ADDR", "Where children connect"),
        setting(Aggregator, "data-dir", "DIR", "Where the history and checkpoints are kept"),
        setting(Aggregator, "history-age", "TIME", "For how long events and flows are kept"),
        setting(Aggregator, "history-size", "SIZE", "The most that the history takes on disk"),
        setting(Peers, "tls-dir", "DIR", "Holds tls.crt, tls.key and ca.crt, for mutual TLS between agents and aggregators"),
        setting(Peers, "tls-cert", "FILE", "This switch's or group's certificate, in place of tls.crt"),
        setting(Peers, "tls-key", "FILE", "Its private key, in place of tls.key"),
        setting(Peers, "tls-ca", "FILE", "The authorities that sign the peers' certificates, in place of ca.crt"),
        setting(Security, "insecure", TOGGLE, "Listen beyond loopback without credentials, for anyone who can reach the port"),
        setting(Simulation, "topology", "SHAPE", "single, chain:N, split:N, or tree:N, which is both"),
        setting(Simulation, "seed", "N", "Makes a run repeatable"),
    ]
};

/// The lists of a filter, which only a monitor's table takes one by one.
pub(crate) const FILTER_LISTS: &[Setting] = &[
    setting(Scope::Detection, "src", "PREFIX,…", "Only packets from these addresses or prefixes"),
    setting(Scope::Detection, "dst", "PREFIX,…", "Only packets to these addresses or prefixes"),
    setting(Scope::Detection, "prefix", "PREFIX,…", "Only packets from or to these addresses or prefixes"),
    setting(Scope::Detection, "proto", "NAME,…", "Only packets of these protocols, by name or number"),
    setting(Scope::Detection, "sport", "PORT,…", "Only packets from these ports or ranges"),
    setting(Scope::Detection, "dport", "PORT,…", "Only packets to these ports or ranges"),
    setting(Scope::Detection, "port", "PORT,…", "Only packets from or to these ports or ranges"),
];

impl Setting {
    /// The list of a filter that goes by this name, or by another for the same thing.
    pub(crate) fn filter_list(name: &str) -> Option<&'static Self> {
        let name = flowpick_detect::FilterField::named(name)?.to_string();
        FILTER_LISTS.iter().find(|setting| setting.name == name)
    }

    pub(crate) fn named(name: &str) -> Option<&'static Self> {
        SETTINGS.iter().find(|setting| setting.name == name)
    }

    pub(crate) fn is_list(&self) -> bool {
        self.value.ends_with('…')
    }

    pub(crate) fn is_toggle(&self) -> bool {
        self.value == TOGGLE
    }

    fn default(&self) -> Option<String> {
        let (detection, switch) = (Detection::default(), SwitchOptions::default());
        Some(match self.name {
            "log" => "info".to_owned(),
            "log-format" => "text".to_owned(),
            "monitor" => crate::settings::MONITOR.to_owned(),
            "top" => crate::Settings::TOP.to_string(),
            "key" => flowpick_detect::KeySpec::default().to_string(),
            "by" => "bytes".to_owned(),
            "threshold" => format!("{}%", crate::monitors::SHARE * 100.0),
            "window" => humantime::format_duration(crate::monitors::WINDOW).to_string(),
            "bulk" => "10MB, or 10000 packets".to_owned(),
            "alert" => detection.alerting.enabled.to_string(),
            "webhook-format" => detection.alerting.format.to_string(),
            "clear-below" => format!("{}%", detection.alerting.clear_below * 100.0),
            "clear-after" => humantime::format_duration(detection.alerting.clear_after).to_string(),
            "rate" | "sampler" => "auto".to_owned(),
            "sample-budget" => detection.sample_budget.to_string(),
            "rules" => detection.rules.to_string(),
            "rule-changes" => detection.rule_changes.to_string(),
            "algorithm" => detection.algorithm.to_string(),
            "suspect-share" => format!("{}%", detection.suspect_share * 100.0),
            "dedup" => detection.dedup.to_string(),
            "mark-bit" => detection.mark_bit.to_string(),
            "rotation" => humantime::format_duration(switch.rotation?).to_string(),
            "first-table" => switch.first_table.to_string(),
            "register" => switch.register.to_string(),
            "listen" => format!("{}; none for an agent", crate::Settings::LISTEN),
            "grpc" => format!("{}; none in run", crate::Settings::GRPC),
            "data-dir" => "$XDG_STATE_HOME/flowpick".to_owned(),
            "history-age" => crate::history::AGE.to_owned(),
            "history-size" => crate::history::SIZE.to_owned(),
            "topology" => "single".to_owned(),
            "seed" => "random".to_owned(),
            _ => return None,
        })
    }

    fn flag(&self) -> Arg {
        let default = self.default().map(|default| format!(" [default: {default}]")).unwrap_or_default();
        let flag = Arg::new(self.name)
            .long(self.name)
            .value_name(self.value)
            .help(format!("{}{default}", self.help))
            .help_heading(self.scope.heading())
            .value_hint(match self.value {
                "FILE" => ValueHint::FilePath,
                "DIR" => ValueHint::DirPath,
                _ => ValueHint::Other,
            })
            // A negative number is wrong too, but it deserves the setting's own message.
            .allow_negative_numbers(true)
            .action(ArgAction::Append);
        if self.is_toggle() { flag.num_args(0..=1).require_equals(true).default_missing_value("true") } else { flag }
    }
}

/// The flags of a command that uses these families of settings.
pub fn flags(scopes: &[Scope]) -> Vec<Arg> {
    let used = |setting: &&Setting| setting.scope == Scope::General || scopes.contains(&setting.scope);
    SETTINGS.iter().filter(used).map(Setting::flag).collect()
}

/// Flags that a command has no use for, and takes only to say where they belong.
pub fn hidden_flags(scope: Scope) -> Vec<Arg> {
    SETTINGS.iter().filter(|setting| setting.scope == scope).map(|setting| setting.flag().hide(true)).collect()
}

/// `sample-budget` for `Sample_Budget` or `--sample-budget`.
pub(crate) fn canonical(name: &str) -> String {
    name.trim().trim_start_matches('-').to_lowercase().replace('_', "-")
}

pub(crate) const VARIABLE_PREFIX: &str = "FLOWPICK_";

pub(crate) fn variable(name: &str) -> String {
    format!("{VARIABLE_PREFIX}{}", name.to_uppercase().replace('-', "_"))
}
