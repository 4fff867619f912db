//! Holds a client to its certificate after the handshake, since a link may last for months.

use std::sync::Arc;
use std::time::SystemTime;

use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::Authority;
use crate::authority::Roots;
use crate::pem::Validity;

#[derive(Debug)]
pub struct Admission {
    authority: Authority,
    chain: Vec<CertificateDer<'static>>,
    /// The chain needs no new check before this time, unless the authorities are others than these.
    until: SystemTime,
    checked_by: Arc<Roots>,
}

impl Admission {
    /// `chain` has just passed a handshake.
    pub fn new(authority: &Authority, chain: &[CertificateDer<'static>]) -> Self {
        let own = chain.first().and_then(end_of).unwrap_or(SystemTime::UNIX_EPOCH);
        // A chain may carry an expired certificate that no path needs.
        let until = chain.iter().filter_map(end_of).filter(|end| *end > SystemTime::now()).fold(own, Ord::min);
        Self { authority: authority.clone(), chain: chain.to_vec(), until, checked_by: authority.roots() }
    }

    /// Whether the same handshake would pass now. It is cheap while nothing has changed.
    pub fn holds(&mut self) -> bool {
        let roots = self.authority.roots();
        if Arc::ptr_eq(&roots, &self.checked_by) && SystemTime::now() <= self.until {
            return true;
        }
        let Some((own, others)) = self.chain.split_first() else { return false };
        let holds = roots.of_clients.verify_client_cert(own, others, UnixTime::now()).is_ok();
        if holds {
            self.checked_by = roots;
        }
        holds
    }
}

fn end_of(certificate: &CertificateDer<'_>) -> Option<SystemTime> {
    X509Certificate::from_der(certificate).ok().map(|(_, parsed)| Validity::of(&parsed).not_after)
}
