//! rustls configurations that ask an [`Identity`] and an [`Authority`] anew at each handshake.
//!
//! Sessions are never resumed, since that would skip the question.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor, verify_server_name};
use tokio_rustls::rustls::crypto::{self, CryptoProvider};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use tokio_rustls::rustls::server::{NoServerSessionStorage, ParsedCertificate};
use tokio_rustls::rustls::{
    self, CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, OtherError, ServerConfig,
    SignatureScheme,
};

use crate::{Authority, Error, Identity, Name, Names};

const VERSIONS: &str = "ring speaks TLS 1.2 and 1.3";

/// One side of mutual TLS.
#[derive(Debug, Clone)]
pub struct Credentials {
    pub identity: Identity,
    pub authority: Authority,
}

impl Credentials {
    pub fn load(certificate: &Path, key: &Path, authority: &Path) -> Result<Self, Error> {
        Ok(Self { identity: Identity::load(certificate, key)?, authority: Authority::load(authority)? })
    }
}

/// For whom a server's certificate must be, besides being signed by the authority.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Expect {
    /// The name or address that was dialled.
    Host,
    Group(String),
    /// For switches, whose certificates seldom name their addresses.
    Anyone,
}

pub fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but the other provider is a large C build")]
    static RING: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| Arc::new(crypto::ring::default_provider()));
    RING.clone()
}

/// With `clients`, each client must show a certificate of that authority.
pub fn server_config(identity: &Identity, clients: Option<&Authority>) -> ServerConfig {
    let builder =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().expect(VERSIONS);
    let builder = match clients.cloned() {
        Some(authority) => builder.with_client_cert_verifier(Arc::new(Verifier { authority, expect: Expect::Anyone })),
        None => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(Arc::new(identity.clone()));
    (config.session_storage, config.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
    config
}

/// `identity` is shown only to a server that asks for a certificate.
pub fn client_config(authority: &Authority, identity: Option<&Identity>, expect: Expect) -> ClientConfig {
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().expect(VERSIONS);
    let verifier = Arc::new(Verifier { authority: authority.clone(), expect });
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
    let mut config = match identity {
        Some(identity) => builder.with_client_cert_resolver(Arc::new(identity.clone())),
        None => builder.with_no_client_auth(),
    };
    config.resumption = Resumption::disabled();
    config
}

#[derive(Debug)]
struct Verifier {
    authority: Authority,
    expect: Expect,
}

/// The methods that the verifiers of servers and of clients have alike.
macro_rules! signatures {
    () => {
        signatures!(verify_tls12_signature);
        signatures!(verify_tls13_signature);

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            provider().signature_verification_algorithms.supported_schemes()
        }
    };
    ($verify:ident) => {
        fn $verify(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            crypto::$verify(message, certificate, signature, &provider().signature_verification_algorithms)
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (parsed, roots) = (ParsedCertificate::try_from(certificate)?, self.authority.roots());
        let algorithms = provider().signature_verification_algorithms.all;
        verify_server_cert_signed_by_trust_anchor(&parsed, &roots.store, intermediates, now, algorithms)?;
        match &self.expect {
            Expect::Host => verify_server_name(&parsed, host)?,
            Expect::Group(group) => {
                let (names, wanted) = (Names::of(std::slice::from_ref(certificate)), Name::Group(group.clone()));
                if !names.allow(&wanted) {
                    let cause = Error::new(format!("its certificate is for {names}, not for {wanted}"));
                    return Err(CertificateError::Other(OtherError(Arc::new(cause))).into());
                }
            }
            Expect::Anyone => {}
        }
        Ok(ServerCertVerified::assertion())
    }

    signatures!();
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.authority.roots().of_clients.verify_client_cert(certificate, intermediates, now)
    }

    signatures!();
}
