//! Where etcd is, and the ways to join a cluster there.

use std::sync::Arc;

use crate::member::{Identity, Member};
use crate::{Access, Membership};

const LONGEST_NAME: usize = 128;
const CLIENT_PORT: u16 = 2379;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("no address of etcd is given")]
    NoEndpoint,
    #[error("{0:?} is not an address of etcd")]
    Endpoint(String),
    #[error("{0:?} cannot be the name of a group")]
    GroupName(String),
}

impl Error {
    pub fn help(&self) -> Option<String> {
        Some(match self {
            Self::NoEndpoint | Self::Endpoint(_) => "write it like http://127.0.0.1:2379".to_owned(),
            Self::GroupName(_) => format!("a name has 1 to {LONGEST_NAME} bytes, and no slash or control character"),
        })
    }
}

pub fn check_group_name(name: &str) -> Result<(), Error> {
    let fits = (1..=LONGEST_NAME).contains(&name.len()) && !name.contains(|c: char| c == '/' || c.is_control());
    if fits { Ok(()) } else { Err(Error::GroupName(name.to_owned())) }
}

/// The endpoints of one etcd cluster. A member uses one at a time, and moves to the next when that fails.
#[derive(Debug, Clone)]
pub struct Etcd {
    endpoints: Arc<[String]>,
    access: Access,
}

impl Etcd {
    /// Checks the addresses, and does not connect. The scheme and the port may be left out.
    pub fn new(endpoints: &[String]) -> Result<Self, Error> {
        if endpoints.is_empty() {
            return Err(Error::NoEndpoint);
        }
        Ok(Self {
            endpoints: endpoints.iter().map(|text| url(text)).collect::<Result<_, _>>()?,
            access: Access::default(),
        })
    }

    #[must_use]
    pub fn with_access(self, access: Access) -> Self {
        Self { access, ..self }
    }

    /// Registers a switch's agent, and follows the replicas of its parent.
    ///
    /// This must be called within a tokio runtime. It returns at once, and waits for etcd in the background.
    pub fn join_as_agent(&self, name: &str, parent: &str) -> Membership {
        self.join(Identity::Agent { name: name.to_owned(), parent: parent.to_owned() })
    }

    /// The same for a replica of `group`, whose children reach it at `address`.
    pub fn join_as_replica(&self, group: &str, parent: Option<&str>, address: &str) -> Membership {
        let (group, parent, address) = (group.to_owned(), parent.map(str::to_owned), address.to_owned());
        self.join(Identity::Replica { group, parent, address })
    }

    /// Each as `host:port`.
    pub fn addresses(&self) -> impl Iterator<Item = &str> {
        self.endpoints.iter().map(|url| url.trim_start_matches("http://").trim_start_matches("https://"))
    }

    fn join(&self, identity: Identity) -> Membership {
        Membership::start(self.endpoints.clone(), self.access.clone(), Member::new(identity, rand::random()))
    }
}

fn url(text: &str) -> Result<String, Error> {
    let wrong = || Error::Endpoint(text.to_owned());
    let (scheme, address) = text.trim().split_once("://").unwrap_or(("http", text.trim()));
    let scheme = ["http", "https"].into_iter().find(|known| scheme.eq_ignore_ascii_case(known)).ok_or_else(wrong)?;
    let address = flowpick_proto::host_and_port(address.trim_end_matches('/'), CLIENT_PORT).ok_or_else(wrong)?;
    Ok(format!("{scheme}://{address}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scheme_and_the_port_may_be_left_out() {
        for text in ["http://etcd-0.lab:2379", "HTTP://etcd-0.lab:2379/", " etcd-0.lab:2379", "etcd-0.lab"] {
            assert_eq!(url(text).unwrap(), "http://etcd-0.lab:2379");
        }
        assert_eq!(url("HTTPS://host").unwrap(), "https://host:2379");
        assert_eq!(url("http://[::1]").unwrap(), "http://[::1]:2379");
    }

    #[test]
    fn wrong_addresses_are_named() {
        for text in ["", "http://", "unix:///run/etcd", "host:port", "host:99999", "a b:1", "host:1/v3", "me@host:1"] {
            assert_eq!(url(text), Err(Error::Endpoint(text.to_owned())));
        }
        assert_eq!(Etcd::new(&[]).unwrap_err(), Error::NoEndpoint);
    }

    #[test]
    fn a_groups_name_must_fit_in_a_key() {
        assert_eq!(check_group_name("Rack 1.ü"), Ok(()));
        for name in ["", "a/b", "a\nb", &"x".repeat(129)] {
            assert!(check_group_name(name).is_err(), "{name:?}");
        }
    }
}
