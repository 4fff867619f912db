//! Why a handshake failed, in an operator's words.

use std::io;
use std::time::{Duration, SystemTime};

use tokio_rustls::rustls::pki_types::UnixTime;
use tokio_rustls::rustls::{self, AlertDescription, CertificateError, InvalidMessage};

use crate::{Error, pem};

/// A clause about the peer, such as "its certificate expired at …". The same cause gives the same words each time.
pub fn explain(error: &io::Error) -> String {
    let Some(error) = error.get_ref().and_then(|inner| inner.downcast_ref::<rustls::Error>()) else {
        let hung_up = matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset);
        return if hung_up { "it hung up during the TLS handshake".to_owned() } else { error.to_string() };
    };
    match error {
        rustls::Error::InvalidCertificate(error) => of_certificate(error),
        rustls::Error::AlertReceived(alert) => of_alert(*alert),
        rustls::Error::NoCertificatesPresented => "it shows no certificate".to_owned(),
        rustls::Error::InvalidMessage(InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion) => {
            "it does not speak TLS".to_owned()
        }
        error => format!("the TLS handshake failed: {error}"),
    }
}

/// The same for an error on a stream that is past its handshake, and may have no TLS at all.
pub fn explain_later(error: &io::Error) -> String {
    let is_tls = error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>());
    if is_tls { explain(error) } else { error.to_string() }
}

fn of_certificate(error: &CertificateError) -> String {
    let date = |time: &UnixTime| pem::date(SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_secs()));
    let fault = match error {
        // Two authorities may have one name, and then only the signature tells them apart.
        CertificateError::UnknownIssuer | CertificateError::BadSignature => {
            "is from an unknown certificate authority (CA)".to_owned()
        }
        CertificateError::ExpiredContext { not_after, .. } => format!("expired at {}", date(not_after)),
        CertificateError::NotValidYetContext { not_before, .. } => {
            format!("is not yet valid: it holds from {}", date(not_before))
        }
        CertificateError::NotValidForNameContext { expected, .. } => {
            format!("is not for the host {}", expected.to_str())
        }
        CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
            "lacks an extended key usage: serverAuth for listening, or clientAuth for calling".to_owned()
        }
        CertificateError::Other(other) if other.0.is::<Error>() => return other.0.to_string(),
        // The verifier's own type is not reachable through rustls.
        CertificateError::Other(other) => match other.0.to_string().as_str() {
            "UnsupportedCertVersion" => "is not of X.509 version 3".to_owned(),
            "CaUsedAsEndEntity" => "is an authority's own or self-signed, not one that the CA issued".to_owned(),
            cause => format!("is not valid: {cause}"),
        },
        error => format!("is not valid: {error}"),
    };
    format!("its certificate {fault}")
}

fn of_alert(alert: AlertDescription) -> String {
    let reason = match alert {
        AlertDescription::CertificateRequired => return "it asks for a certificate, and none is given".to_owned(),
        AlertDescription::UnknownCA | AlertDescription::DecryptError => "from an unknown certificate authority (CA)",
        AlertDescription::CertificateExpired => "expired or not yet valid",
        AlertDescription::UnsupportedCertificate => "not meant for this use",
        AlertDescription::CertificateUnknown => "not for the group that it expects, or otherwise unfit",
        AlertDescription::BadCertificate => "bad: absent, expired, for another name, or from an unknown authority",
        alert => return format!("it ended the TLS handshake with the alert {alert:?}"),
    };
    format!("it rejects this process's certificate as {reason}")
}
