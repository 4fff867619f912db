//! The credentials with which a process meets its peers and etcd.

use std::path::PathBuf;

use crate::Error;
use crate::given::{self, Given, Values};
use crate::switch::TlsFiles;

const LISTED: &str = "the URL holds credentials, which others could read in the list of processes";

/// How a member proves itself to etcd, and checks it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct EtcdAccess {
    pub authority: Option<PathBuf>,
    /// A certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// A user, and the file that holds the password.
    pub login: Option<(String, PathBuf)>,
}

/// A file that is named beats the one in `--tls-dir`, so that the authority can come from elsewhere.
pub(crate) fn tls(values: &Values) -> Result<Option<TlsFiles>, Error> {
    let folder = values.path("tls-dir")?;
    let file = |name, usual| Ok::<_, Error>(values.path(name)?.or_else(|| Some(folder.as_ref()?.join(usual))));
    match [file("tls-cert", "tls.crt")?, file("tls-key", "tls.key")?, file("tls-ca", "ca.crt")?] {
        [Some(certificate), Some(key), Some(authority)] => Ok(Some(TlsFiles { certificate, key, authority })),
        [None, None, None] => Ok(None),
        _ => {
            let absent = ["tls-cert", "tls-key", "tls-ca"].into_iter().filter(|name| values.get(name).is_none());
            Err(Error::new(format!("mutual TLS also needs --{}", absent.collect::<Vec<_>>().join(" and --")))
                .with_help("give all of --tls-cert, --tls-key and --tls-ca, or their folder as --tls-dir"))
        }
    }
}

pub(crate) fn etcd(values: &Values) -> Result<EtcdAccess, Error> {
    // Before the list is split, since a password may hold a comma.
    if values.get("etcd").is_some_and(|given| given.text.contains('@')) {
        let error = Error::new(LISTED).with_help("take them out, and give --etcd-user and --etcd-password-file");
        return Err(values.blame("etcd", error));
    }
    let user = values.read("etcd-user", |text| match text.contains(':') {
        true => Err(Error::new("it holds a password").with_help("give the name alone, and --etcd-password-file")),
        false => given::name(text),
    })?;
    Ok(EtcdAccess {
        authority: values.path("etcd-ca")?,
        identity: both(("etcd-cert", values.path("etcd-cert")?), ("etcd-key", values.path("etcd-key")?))?,
        login: both(("etcd-user", user), ("etcd-password-file", values.path("etcd-password-file")?))?,
    })
}

/// Every user of a host can read a process's flags.
pub(crate) fn check_flag(flag: &Given, warnings: &mut Vec<String>) -> Result<(), Error> {
    let Some((scheme, rest)) = flag.text.split_once("://").filter(|_| flag.name == "webhook") else { return Ok(()) };
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    if authority.contains('@') {
        return Err(Error::new(LISTED).with_help("put the URL in a file, and give that as --webhook-file").at(flag));
    }
    // Hosted receivers keep their secret in the path.
    if path.contains('?') || path.len() > 1 && scheme.eq_ignore_ascii_case("https") {
        warnings.push("others can read --webhook in the list of processes; give a secret URL in --webhook-file".into());
    }
    Ok(())
}

fn both<A, B>(first: (&str, Option<A>), second: (&str, Option<B>)) -> Result<Option<(A, B)>, Error> {
    let (given, absent) = match (first.1, second.1) {
        (Some(first), Some(second)) => return Ok(Some((first, second))),
        (None, None) => return Ok(None),
        (Some(_), None) => (first.0, second.0),
        (None, Some(_)) => (second.0, first.0),
    };
    Err(Error::new(format!("--{given} also needs --{absent}")).with_help("give both, or neither"))
}
