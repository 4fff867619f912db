//! A certificate and its key: what a process shows.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::client::ResolvesClientCert;
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{self, SignatureScheme};
use x509_parser::x509::X509Version;

use crate::pem::{self, Pem, Validity};
use crate::reload::{Followed, Material};
use crate::{Error, Names, provider};

#[derive(Debug, Clone)]
pub struct Identity(Arc<Followed<CertifiedKey>>);

impl Identity {
    /// `certificate` may go on with the intermediate authorities, and may be the same file as `key`.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, Error> {
        Followed::load(vec![certificate.to_owned(), key.to_owned()]).map(Self)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn names(&self) -> Names {
        Names::of(&self.0.current().cert)
    }
}

impl Material for CertifiedKey {
    fn parse(paths: &[PathBuf], texts: &[Pem]) -> Result<(Self, Validity), Error> {
        let (certificate, key) = (&paths[0], &paths[1]);
        let mut chain = texts[0].certificates(certificate)?;
        let signer = provider().key_provider.load_private_key(texts[1].key(key)?).map_err(|_| {
            Error::unusable(key, "the key is damaged, or of a kind that is not supported")
                .with_help("use ECDSA with P-256 or P-384, Ed25519, or RSA with 2048 to 4096 bits")
        })?;
        let fits = |candidate: &rustls::pki_types::CertificateDer<'_>| {
            let parsed = pem::parse(candidate, certificate);
            parsed.is_ok_and(|parsed| signer.public_key().is_some_and(|own| *own == *parsed.public_key().raw))
        };
        // A chain may have been saved with its authority first.
        let Some(own) = chain.iter().position(fits) else {
            pem::parse(&chain[0], certificate)?;
            return Err(Error::unusable(certificate, format_args!("it does not match the key in {}", key.display()))
                .with_help("give the key for which the certificate was issued"));
        };
        chain[..=own].rotate_right(1);
        let parsed = pem::parse(&chain[0], certificate)?;
        if parsed.version() != X509Version::V3 {
            return Err(Error::unusable(certificate, "it is not of X.509 version 3")
                .with_help("issue it again with an extension, such as subjectAltName, or with `flowpick certs`"));
        }
        let validity = Validity::of(&parsed);
        Ok((Self::new(chain, signer), validity))
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.current())
    }
}

impl ResolvesClientCert for Identity {
    fn resolve(&self, _hints: &[&[u8]], _schemes: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        Some(self.0.current())
    }

    fn has_certs(&self) -> bool {
        true
    }
}
