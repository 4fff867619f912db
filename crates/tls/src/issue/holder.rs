//! For whom a certificate is made, and what it may be used for.

use std::collections::BTreeSet;
use std::net::IpAddr;

use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose, SanType};
use tokio_rustls::rustls::pki_types::DnsName;
use x509_parser::prelude::{GeneralName, X509Certificate};

use crate::{Error, Name};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Holder {
    /// The start of its folder's name: `group`, `switch`, `server` or `client`.
    kind: &'static str,
    name: String,
    uri: Option<String>,
    hosts: BTreeSet<String>,
}

impl Holder {
    /// A group of aggregators, or a switch's agent.
    pub fn member(member: &Name) -> Self {
        let (kind, name) = match member {
            Name::Switch { name, .. } => ("switch", name.clone()),
            Name::Group(name) => ("group", name.clone()),
        };
        Self { kind, name, uri: Some(member.uri()), hosts: BTreeSet::new() }
    }

    /// Any other server, such as etcd, with the names and addresses at which it is reached.
    pub fn server<'a>(name: &str, hosts: impl IntoIterator<Item = &'a str>) -> Result<Self, Error> {
        let host = |host: &str| match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => Ok(address.to_string()),
            Err(_) if DnsName::try_from(host.trim_start_matches("*.")).is_ok() => Ok(host.to_ascii_lowercase()),
            Err(_) => Err(Error::new(format!("{host:?} is neither a host name nor an address"))),
        };
        let hosts = hosts.into_iter().map(host).collect::<Result<_, _>>()?;
        Ok(Self { kind: "server", name: name.to_owned(), uri: None, hosts })
    }

    /// Any other client, such as etcdctl.
    pub fn client(name: &str) -> Self {
        Self { kind: "client", name: name.to_owned(), uri: None, hosts: BTreeSet::new() }
    }

    pub(super) fn of(certificate: &X509Certificate<'_>) -> Option<Self> {
        let subject = certificate.subject().iter_common_name().next()?.as_str().ok()?;
        let (mut uri, mut hosts) = (None, BTreeSet::new());
        for name in certificate.subject_alternative_name().ok()?.iter().flat_map(|it| &it.value.general_names) {
            match *name {
                GeneralName::URI(text) => uri = Some(text.to_owned()),
                GeneralName::DNSName(host) => hosts.extend([host.to_owned()]),
                GeneralName::IPAddress(bytes) => {
                    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
                    hosts.insert(v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()?.to_string());
                }
                _ => return None,
            }
        }
        if uri.is_none() && hosts.is_empty() {
            return Some(Self::client(subject));
        }
        let (kind, name) = subject.split_once('-')?;
        let kind = ["group", "switch", "server"].into_iter().find(|known| *known == kind)?;
        Some(Self { kind, name: name.to_owned(), uri, hosts })
    }

    /// With the datapath id to which `held` is pinned, unless this has one of its own.
    pub(super) fn with_pin_of(&self, held: &Self) -> Self {
        let unpinned = held.uri.as_deref().and_then(|uri| uri.split('?').next());
        let uri = if unpinned == self.uri.as_deref() { &held.uri } else { &self.uri };
        Self { uri: uri.clone(), ..self.clone() }
    }

    pub(super) fn folder(&self) -> String {
        folder_name(&format!("{}-{}", self.kind, self.name))
    }

    /// The common name, which etcd takes for the user. A client's is bare, so that it can be etcd's `root`.
    pub(super) fn subject(&self) -> String {
        if self.kind == "client" { self.name.clone() } else { format!("{}-{}", self.kind, self.name) }
    }

    pub(super) fn describe(&self, params: &mut CertificateParams) -> Result<(), rcgen::Error> {
        params.distinguished_name.push(DnType::CommonName, self.subject());
        for host in &self.hosts {
            let name = host.parse().map(SanType::IpAddress).or_else(|_| host.as_str().try_into().map(SanType::DnsName));
            params.subject_alt_names.push(name?);
        }
        params.subject_alt_names.extend(self.uri.as_deref().map(|uri| uri.try_into().map(SanType::URI)).transpose()?);
        (params.is_ca, params.use_authority_key_identifier_extension) = (IsCa::ExplicitNoCa, true);
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        // Servers call too: a replica its parent, and etcd its peers.
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        if matches!(self.kind, "group" | "server") {
            params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
        }
        Ok(())
    }
}

/// One step of a path, which needs no quotes in a shell or in a container's mount.
pub(super) fn folder_name(name: &str) -> String {
    name.replace(|c: char| !c.is_alphanumeric() && !"-._".contains(c), "_")
}
