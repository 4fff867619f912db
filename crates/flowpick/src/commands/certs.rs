//! `flowpick certs`: a small certificate authority.

use std::path::PathBuf;
use std::time::Duration;

use flowpick_tls::Name;
use flowpick_tls::issue::{Change, Holder, Order, Owner, issue};
use nix::unistd::{Group, User};

use crate::failure::Failure;
use crate::output;

const LONGEST_NAME: usize = 128;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Where the authority is kept, with a folder for each certificate and token
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Groups of aggregators
    #[arg(long = "group", alias = "groups", value_name = "NAME,…", value_delimiter = ',', value_parser = group)]
    groups: Vec<Holder>,
    /// Switches, for their agents. A * stands for any text, and NAME=ID holds a switch to its datapath id
    #[arg(long = "switch", alias = "switches", value_name = "NAME,…", value_delimiter = ',', value_parser = switch)]
    switches: Vec<Holder>,
    /// A server, such as etcd or the HTTP API, with the host names and addresses at which it is reached
    #[arg(long = "server", value_name = "NAME[=HOST,…]", value_parser = server)]
    servers: Vec<Holder>,
    /// Other clients, such as etcdctl
    #[arg(long = "client", value_name = "NAME,…", value_delimiter = ',', value_parser = name)]
    clients: Vec<String>,
    /// Random tokens, for --token-file or as passwords
    #[arg(long = "token", value_name = "NAME,…", value_delimiter = ',', value_parser = name)]
    tokens: Vec<String>,
    /// For how long those that are named, or else all, hold when next issued [default: as before, or 365]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=3650))]
    days: Option<u64>,
    /// Renew those that are named, or else all, even before the last third of their time
    #[arg(long)]
    renew: bool,
    /// Give the files of those that are named to this user, by name or number
    #[arg(long, value_name = "USER[:GROUP]", value_parser = owner)]
    owner: Option<Owner>,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let clients = args.clients.iter().map(|name| Holder::client(name)).collect();
    let order = Order {
        holders: [args.groups, args.switches, args.servers, clients].concat(),
        tokens: args.tokens,
        lifetime: args.days.map(|days| Duration::from_hours(24 * days)),
        renew: args.renew,
        owner: args.owner,
    };
    if order.renew && !args.folder.join("ca").exists() {
        return Err(Failure::new(format!(
            "{} holds no authority, so there is nothing to renew",
            args.folder.display()
        ))
        .with_help("name the folder in which `flowpick certs` made the certificates"));
    }
    let mut text = String::new();
    for issued in issue(&args.folder, &order)? {
        let change = match issued.change {
            Change::Made => "made",
            Change::Renewed => "renewed",
            Change::Kept => "kept",
        };
        let until = issued.not_after.map(|end| format!(", until {:.10}", humantime::format_rfc3339(end).to_string()));
        text += &format!("{change:8} {}{}\n", issued.folder.display(), until.unwrap_or_default());
    }
    output::text(&text)
}

fn name(text: &str) -> Result<String, String> {
    let name = text.trim();
    let fits = (1..=LONGEST_NAME).contains(&name.len()) && !name.contains(char::is_control);
    if fits {
        Ok(name.to_owned())
    } else {
        Err(format!("a name has 1 to {LONGEST_NAME} bytes, and no control character"))
    }
}

fn group(text: &str) -> Result<Holder, String> {
    if text.contains(['/', '*']) {
        return Err("a group's certificate is for one name, without / or *".to_owned());
    }
    Ok(Holder::member(&Name::Group(name(text)?)))
}

fn switch(text: &str) -> Result<Holder, String> {
    let (pattern, id) = text.split_once('=').map_or((text, None), |(pattern, id)| (pattern, Some(id.trim())));
    if pattern.matches('*').count() > 1 {
        return Err("a name may have only one *".to_owned());
    }
    let datapath_id = id.map(|id| Name::datapath_id(id).ok_or("a datapath id is up to 16 hexadecimal digits"));
    Ok(Holder::member(&Name::Switch { name: name(pattern)?, datapath_id: datapath_id.transpose()? }))
}

fn server(text: &str) -> Result<Holder, String> {
    let (own, hosts) = text.split_once('=').unwrap_or((text.split(',').next().unwrap_or(text), text));
    Holder::server(&name(own)?, hosts.split(',').map(str::trim)).map_err(|error| error.to_string())
}

fn owner(text: &str) -> Result<Owner, String> {
    let uid = |name: &str| name.parse().ok().or_else(|| Some(User::from_name(name).ok()??.uid.as_raw()));
    let gid = |name: &str| name.parse().ok().or_else(|| Some(Group::from_name(name).ok()??.gid.as_raw()));
    let (user, group) = text.split_once(':').map_or((text, None), |(user, group)| (user, Some(group)));
    Ok(Owner {
        user: uid(user).ok_or("this host has no such user")?,
        group: group.map(|name| gid(name).ok_or("this host has no such group")).transpose()?,
    })
}
