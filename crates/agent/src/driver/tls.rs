//! TLS as OpenFlow uses it: each side shows a certificate, and trusts any that the authority has signed.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{self, ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};

use super::{Error, TlsFiles};

#[derive(Debug, Clone)]
pub(super) struct Tls {
    pub(super) client: Arc<ClientConfig>,
    pub(super) server: Arc<ServerConfig>,
}

impl Tls {
    pub(super) fn load(files: &TlsFiles) -> Result<Self, Error> {
        let key = PrivateKeyDer::from_pem_file(&files.private_key).map_err(unusable(&files.private_key))?;
        let chain = certificates(&files.certificate)?;
        let mut roots = RootCertStore::empty();
        for certificate in certificates(&files.ca_cert)? {
            roots.add(certificate).map_err(unusable(&files.ca_cert))?;
        }
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but the other provider is a large C build")]
        let (roots, provider) = (Arc::new(roots), Arc::new(crypto::ring::default_provider()));
        let of_clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
        let of_clients = of_clients.map_err(unusable(&files.ca_cert))?;
        let of_servers = Arc::new(AnyName { roots, algorithms: provider.signature_verification_algorithms });
        let build = || -> Result<Self, rustls::Error> {
            let client = ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
            let client = client.dangerous().with_custom_certificate_verifier(of_servers);
            let server = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
            Ok(Self {
                client: Arc::new(client.with_client_auth_cert(chain.clone(), key.clone_key())?),
                server: Arc::new(server.with_client_cert_verifier(of_clients).with_single_cert(chain, key)?),
            })
        };
        build().map_err(unusable(&files.certificate))
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => Err(unusable(path)("it holds no certificate")),
        found => found.map_err(unusable(path)),
    }
}

fn unusable<E: Display>(path: &Path) -> impl FnOnce(E) -> Error {
    move |cause| {
        Error::new(format!("cannot use {} for TLS: {cause}", path.display()))
            .with_help("give a private key, its X.509 version 3 certificate and the authority's, each in PEM form")
    }
}

/// Checks a switch's certificate against the authority, but not against its address, which such certificates seldom name.
#[derive(Debug)]
struct AnyName {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, self.algorithms.all)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
