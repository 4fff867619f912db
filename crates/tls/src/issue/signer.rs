//! The authority's own key and certificate.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    SerialNumber, date_time_ymd,
};
use tokio_rustls::rustls::pki_types::CertificateDer;
use x509_parser::prelude::{FromDer, X509Certificate};

use super::write::{PUBLIC, SECRET, failed, replace};
use super::{Change, Holder, Issued};
use crate::pem::{self, Pem, Validity};
use crate::{Error, provider};

const LIFETIME: Duration = Duration::from_hours(10 * 366 * 24);
/// A host whose clock is behind by less takes a new certificate at once.
pub(super) const BACKDATED: Duration = Duration::from_hours(1);
const UNFINISHED: &str = ".unfinished";

pub(super) struct Signer {
    issuer: Issuer<'static, KeyPair>,
    /// All of `ca.crt`, which also has the old or the new authority while one replaces the other.
    pub(super) bundle: String,
    trusted: Vec<CertificateDer<'static>>,
    /// Containers that start together may each run the command.
    _lock: File,
}

impl Signer {
    /// Makes the authority if `folder` has neither of its files, unless there is an `issued` certificate that a new
    /// authority would cut off from the next.
    pub(super) fn open(folder: &Path, issued: Option<&Path>) -> Result<(Self, Issued), Error> {
        let restore = |error: Error| error.with_help("put the authority's ca.crt and ca.key back, or use a new folder");
        let (certificate_file, key_file) = (folder.join("ca.crt"), folder.join("ca.key"));
        let is_absent = || {
            [&certificate_file, &key_file].iter().all(|file| file.symlink_metadata().is_err())
                || folder.join(UNFINISHED).exists()
        };
        // Before the folder is made, or `mv` would put the real one inside it.
        if let Some(issued) = issued.filter(|_| is_absent()) {
            let (folder, issued) = (folder.display(), issued.display());
            return Err(restore(Error::new(format!(
                "{folder} holds no authority, and a new one would not trust {issued}"
            ))));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(failed(folder))?;
        let _lock = File::open(folder).and_then(|lock| lock.lock().map(|()| lock)).map_err(failed(folder))?;
        let is_new = is_absent();
        if is_new {
            create(folder)?;
        }
        let (text, key) = (Pem::read(&certificate_file).map_err(restore)?, read_key(&key_file).map_err(restore)?);
        let trusted = text.certificates(&certificate_file).map_err(restore)?;
        let own = trusted.iter().find_map(|der| {
            let parsed = pem::parse(der, &certificate_file).ok()?;
            is_pair(&parsed, &key).then(|| (der, Validity::of(&parsed).not_after))
        });
        let (own, not_after) = own.ok_or_else(|| restore(Error::unusable(&key_file, "it does not match ca.crt")))?;
        let issuer = Issuer::from_ca_cert_der(own, key).map_err(|cause| Error::unusable(&certificate_file, cause))?;
        let change = if is_new { Change::Made } else { Change::Kept };
        let signer = Self { issuer, bundle: text.only_certificates(), trusted, _lock };
        Ok((signer, Issued { folder: folder.to_owned(), change, not_after: Some(not_after) }))
    }

    /// Whether any authority in `ca.crt` has signed it, whenever that was.
    pub(super) fn trusts(&self, certificate: &CertificateDer<'_>) -> bool {
        let Ok((_, certificate)) = X509Certificate::from_der(certificate) else { return false };
        let (signed, signature) = (certificate.tbs_certificate.as_ref(), &certificate.signature_value.data);
        let algorithms = provider().signature_verification_algorithms.all;
        self.trusted.iter().filter_map(|der| X509Certificate::from_der(der).ok()).any(|(_, authority)| {
            let key = &authority.public_key().subject_public_key.data;
            algorithms.iter().any(|algorithm| algorithm.verify_signature(key, signed, signature).is_ok())
        })
    }

    pub(super) fn sign(&self, holder: &Holder, key: &KeyPair, not_after: SystemTime) -> Result<String, Error> {
        let mut params = params(not_after)?;
        holder.describe(&mut params).map_err(unsigned)?;
        Ok(params.signed_by(key, &self.issuer).map_err(unsigned)?.pem())
    }
}

/// The folder may be a mount point, so it cannot appear whole. A file in it says that it is not whole yet.
fn create(folder: &Path) -> Result<(), Error> {
    let (key, mut params) = (new_key()?, params(SystemTime::now() + LIFETIME)?);
    params.distinguished_name.push(DnType::CommonName, format!("flowpick CA {:08x}", u32::from_be_bytes(random()?)));
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    replace(&folder.join(UNFINISHED), "", PUBLIC, None)?;
    replace(&folder.join("ca.key"), &key.serialize_pem(), SECRET, None)?;
    replace(&folder.join("ca.crt"), &params.self_signed(&key).map_err(unsigned)?.pem(), PUBLIC, None)?;
    fs::remove_file(folder.join(UNFINISHED)).and_then(|()| File::open(folder)?.sync_all()).map_err(failed(folder))
}

fn params(not_after: SystemTime) -> Result<CertificateParams, Error> {
    let date =
        |time: SystemTime| date_time_ymd(1970, 1, 1) + time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let mut params = CertificateParams::default();
    (params.not_before, params.not_after) = (date(SystemTime::now() - BACKDATED), date(not_after));
    params.distinguished_name = DistinguishedName::new();
    params.serial_number = Some(SerialNumber::from_slice(&random::<16>()?));
    Ok(params)
}

pub(super) fn new_key() -> Result<KeyPair, Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(unsigned)
}

pub(super) fn read_key(path: &Path) -> Result<KeyPair, Error> {
    KeyPair::try_from(&Pem::read(path)?.key(path)?)
        .map_err(|_| Error::unusable(path, "the key is damaged, or not in PKCS #8 form, which `openssl pkey` writes"))
}

pub(super) fn is_pair(certificate: &X509Certificate<'_>, key: &KeyPair) -> bool {
    *certificate.public_key().subject_public_key.data == *key.public_key_raw()
}

pub(super) fn random<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    provider().secure_random.fill(&mut bytes).map_err(|_| Error::new("the system gives no random numbers"))?;
    Ok(bytes)
}

fn unsigned(cause: rcgen::Error) -> Error {
    Error::new(format!("cannot make a certificate: {cause}"))
}
