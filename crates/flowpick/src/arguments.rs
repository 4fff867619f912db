//! The commands, and the flags that each takes.

use clap::{Arg, Parser, Subcommand};
use flowpick_settings::Scope::*;
use flowpick_settings::{flags, hidden_flags};

use crate::commands;

/// Finds a network's large flows, across all of its switches
#[derive(Debug, Parser)]
#[command(
    version,
    max_term_width = 120,
    after_help = "\
Start with `flowpick demo`, or with `flowpick replay CAPTURE` on a capture of your own.
A setting is a flag, a variable such as FLOWPICK_RATE, or a line in the file of --config; the first of these wins."
)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Builds a private network with traffic, monitors it, and shows the result beside the truth
    #[command(after_help = "\
It needs Open vSwitch, etcd, and the rights for a network namespace. It leaves nothing behind.

Examples:
  flowpick demo
  flowpick demo --single --seconds 30")]
    Demo(crate::demo::Args),

    /// Watches switches from one process, and takes out all that it installed when it stops
    #[command(args = flags(&[Connection, Placement, Sampling, Detection, Http, Aggregator, Security, Peers]), after_help = "\
Examples:
  flowpick run --ovs-bridge s1
  flowpick run --ovs-bridge s1,s2 --trunks s1:to-s2,s2:to-s1 --key src,dst
  flowpick run --switch tcp:192.0.2.1:6653 --by packets")]
    Run,

    /// Watches one switch for a cluster, and leaves its rules in place when it stops
    #[command(args = flags(&[Member, Connection, Placement, Sampling, Http, Security, Peers]), args = hidden_flags(Detection))]
    #[command(after_help = "\
What to detect is set at the root aggregator, and reaches the agents from there.

Example:
  flowpick agent --etcd http://127.0.0.1:2379 --parent rack1 --ovs-bridge s1 --trunks uplink")]
    Agent,

    /// Merges the reports of agents or other aggregators, as one replica of a group
    #[command(args = flags(&[Member, Replica, Http, Aggregator, Detection, Security, Peers]), after_help = "\
The group without a parent is the root. Only the root takes the detection settings.

Examples:
  flowpick aggregator --etcd http://127.0.0.1:2379 --group root --dedup vlan
  flowpick aggregator --etcd http://127.0.0.1:2379 --group rack1 --parent root --grpc :7401 --tls-dir pki/group-rack1 --listen none")]
    Aggregator,

    /// Shows the large flows and the switches, live
    #[command(args = flags(&[View, Client, Http]), after_help = "\
Keys: q quits, Tab shows the next monitor, and the up and down arrows scroll.

Examples:
  flowpick top
  flowpick top --api http://192.0.2.7:8400 --monitor heavy --once --json")]
    Top(commands::top::Args),

    /// Succeeds if a running flowpick works, and otherwise says what it lacks: a health check for containers
    #[command(args = flags(&[Client, Http]), after_help = "Example:\n  flowpick ready --listen 8400")]
    Ready,

    /// Shows what flowpick would find in a capture, and at what cost
    #[command(args = flags(&[View, Detection, Sampling, Simulation]), after_help = "\
Examples:
  flowpick replay trace.pcap.gz
  flowpick replay trace.pcapng --monitor heavy --key dst/24 --by packets
  zstd -dc trace.pcap.zst | flowpick replay - --json")]
    Replay(commands::replay::Args),

    /// Compares the algorithms with exact counts
    #[command(args = flags(&[View, Detection, Sampling, Simulation]), after_help = "\
Examples:
  flowpick eval --rate 102400 --plots plots
  flowpick eval trace.pcap --rate 4096 --json")]
    Eval(commands::eval::Args),

    /// Only samples a switch: to JSON Lines, to a pcap file, or out of a monitor port
    #[command(args = flags(&[Connection, Placement, Sampling, Detection]), after_help = "\
Of the detection settings, sampling uses --by, --rate, --sample-budget and --dedup.

Examples:
  flowpick sample --ovs-bridge s1 --by packets --rate 1000
  flowpick sample --switch tcp:192.0.2.1:6653 --pcap samples.pcap --count 500")]
    Sample(commands::sample::Args),

    /// Makes a small certificate authority, and certificates and tokens for a cluster
    #[command(after_help = "\
It adds to what DIR holds, renews what is in the last third of its time, and never replaces the authority's key.
Give each process only its own folder, as --tls-dir.

Examples:
  flowpick certs pki --group root,rack1 --switch s1,s2
  flowpick certs pki --server etcd=etcd1,192.0.2.5 --client root --token api
  flowpick certs pki --renew")]
    Certs(commands::certs::Args),

    /// Checks a configuration without a switch, and prints the rules that it would install
    #[command(args = flags(&[Connection, Placement, Sampling, Detection]), mut_arg("config", positional))]
    #[command(after_help = "Example:\n  flowpick check-config examples/flowpick.toml")]
    CheckConfig,

    /// Removes all that flowpick put on a switch
    #[command(args = flags(&[Connection]), args = hidden_flags(Placement), after_help = "\
Stop the switch's agent first.

Example:
  flowpick detach --ovs-bridge s1")]
    Detach,

    /// Prints the script with which a shell completes flowpick's commands and flags
    #[command(
        after_help = "Example:\n  flowpick completions bash > ~/.local/share/bash-completion/completions/flowpick"
    )]
    Completions { shell: clap_complete::Shell },

    /// Writes a man page for each command
    #[command(after_help = "Example:\n  flowpick manual ~/.local/share/man/man1")]
    Manual {
        /// Where the pages go
        #[arg(value_name = "DIR")]
        folder: std::path::PathBuf,
    },
}

fn positional(config: Arg) -> Arg {
    config.long(None).required(true).action(clap::ArgAction::Set).help_heading(None).help("The TOML file to check")
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn no_two_flags_of_a_command_clash() {
        super::Arguments::command().debug_assert();
    }
}
