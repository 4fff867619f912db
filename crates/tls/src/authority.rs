//! The authorities that a process trusts.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::RootCertStore;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;

use crate::pem::{self, Pem, Validity};
use crate::reload::{Followed, Material};
use crate::{Error, provider};

#[derive(Debug, Clone)]
pub struct Authority(Origin);

#[derive(Debug, Clone)]
enum Origin {
    File(Arc<Followed<Roots>>),
    System(Arc<Roots>),
}

#[derive(Debug)]
pub(crate) struct Roots {
    certificates: Vec<CertificateDer<'static>>,
    pub(crate) store: Arc<RootCertStore>,
    pub(crate) of_clients: Arc<dyn ClientCertVerifier>,
}

impl Authority {
    /// The file may hold several, as it must while one replaces another.
    pub fn load(path: &Path) -> Result<Self, Error> {
        Followed::load(vec![path.to_owned()]).map(|file| Self(Origin::File(file)))
    }

    /// Those of the operating system, or of `SSL_CERT_FILE` and `SSL_CERT_DIR`. They are read only now.
    pub fn system() -> Result<Self, Error> {
        let roots = Roots::new(rustls_native_certs::load_native_certs().certs).ok_or_else(|| {
            Error::new("this system trusts no certificate authority")
                .with_help("install ca-certificates, or set SSL_CERT_FILE to a file of authorities")
        })?;
        Ok(Self(Origin::System(Arc::new(roots))))
    }

    /// What is trusted at this moment, for a library that builds its own configuration.
    pub fn certificates(&self) -> Vec<CertificateDer<'static>> {
        self.roots().certificates.clone()
    }

    pub(crate) fn roots(&self) -> Arc<Roots> {
        match &self.0 {
            Origin::File(file) => file.current(),
            Origin::System(roots) => roots.clone(),
        }
    }
}

impl Roots {
    fn new(certificates: Vec<CertificateDer<'static>>) -> Option<Self> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(certificates.iter().cloned());
        let store = Arc::new(store);
        let of_clients = WebPkiClientVerifier::builder_with_provider(store.clone(), provider()).build().ok()?;
        Some(Self { certificates, store, of_clients })
    }
}

impl Material for Roots {
    fn parse(paths: &[PathBuf], texts: &[Pem]) -> Result<(Self, Validity), Error> {
        let (path, useless) = (&paths[0], || Error::unusable(&paths[0], "no certificate in it can be an authority's"));
        let certificates = texts[0].certificates(path)?;
        let validities = certificates.iter().map(|certificate| Ok(Validity::of(&pem::parse(certificate, path)?)));
        let longest = validities.collect::<Result<Vec<_>, Error>>()?.into_iter().max_by_key(|it| it.not_after);
        Self::new(certificates).zip(longest).ok_or_else(useless)
    }
}
