//! PEM files as people save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, SystemTime};

use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::Error;

/// Several times a bundle of all public authorities.
const LARGEST: u64 = 4 << 20;

/// A file's text, tidied. It has no `Debug`, since it may be a key.
#[derive(PartialEq, Eq)]
pub(crate) struct Pem(pub(crate) String);

impl Pem {
    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes)).map_err(|cause| {
            let error = Error::unusable(path, &cause);
            match cause.kind() {
                io::ErrorKind::PermissionDenied => error.with_help("give the file to the user as whom flowpick runs"),
                _ => error,
            }
        })?;
        if bytes.len() as u64 > LARGEST {
            return Err(Error::unusable(path, "it is larger than 4 MiB"));
        }
        // PEM is ASCII, so leaving all else out removes byte-order marks, and reads UTF-16 too.
        let text: String = bytes.into_iter().filter(|byte| (1..128).contains(byte)).map(char::from).collect();
        // Joining files that lack a last line end puts two markers on one line.
        let text = text.replace("-----BEGIN", "\n-----BEGIN");
        let lines = text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
        Ok(Self(lines.flat_map(|line| [line, "\n"]).collect()))
    }

    /// At least one.
    pub(crate) fn certificates(&self, path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
        match CertificateDer::pem_slice_iter(self.0.as_bytes()).collect::<Result<Vec<_>, _>>() {
            Ok(found) if found.is_empty() => Err(Error::unusable(path, "it holds no certificate in PEM form")),
            found => found.map_err(|cause| damaged(path, &cause)),
        }
    }

    /// The text without anything else that the file holds, such as a key.
    pub(crate) fn only_certificates(&self) -> String {
        const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
        const END: &str = "-----END CERTIFICATE-----";
        let bodies = self.0.split(BEGIN).skip(1).filter_map(|rest| rest.split_once(END));
        bodies.map(|(body, _)| format!("{BEGIN}{body}{END}\n")).collect()
    }

    pub(crate) fn key(&self, path: &Path) -> Result<PrivateKeyDer<'static>, Error> {
        if self.0.contains("ENCRYPTED PRIVATE KEY-----") || self.0.contains("4,ENCRYPTED") {
            return Err(Error::unusable(path, "the key has a passphrase")
                .with_help("write it without one: openssl pkey -in OLD -out NEW"));
        }
        PrivateKeyDer::from_pem_slice(self.0.as_bytes()).map_err(|cause| match cause {
            pem::Error::NoItemsFound => Error::unusable(path, "it holds no private key in PEM form"),
            cause => damaged(path, &cause),
        })
    }
}

/// The parser's own words are left out, because they may quote a line of a key.
fn damaged(path: &Path, cause: &pem::Error) -> Error {
    let cut = matches!(cause, pem::Error::MissingSectionEnd { .. });
    Error::unusable(path, if cut { "it breaks off before its END line" } else { "its PEM is damaged" })
}

pub(crate) fn parse<'a>(certificate: &'a CertificateDer<'_>, path: &Path) -> Result<X509Certificate<'a>, Error> {
    let parsed = X509Certificate::from_der(certificate);
    parsed.map(|(_, parsed)| parsed).map_err(|_| Error::unusable(path, "a certificate in it is damaged"))
}

/// From when to when a certificate holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Validity {
    pub(crate) not_before: SystemTime,
    pub(crate) not_after: SystemTime,
}

impl Validity {
    pub(crate) fn of(certificate: &X509Certificate<'_>) -> Self {
        let time = |seconds: i64| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.max(0).unsigned_abs());
        let validity = certificate.validity();
        Self { not_before: time(validity.not_before.timestamp()), not_after: time(validity.not_after.timestamp()) }
    }
}

pub(crate) fn date(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}
