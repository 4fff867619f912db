//! A small certificate authority in a folder, with one folder beside it for each holder of a certificate or a token.

mod holder;
mod signer;
mod write;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

pub use holder::Holder;
use rcgen::KeyPair;
use signer::Signer;
use tokio_rustls::rustls::pki_types::CertificateDer;
pub use write::Owner;
use write::{PUBLIC, SECRET, failed, make_folder, replace};

use crate::Error;
use crate::pem::{self, Pem, Validity};

const DAY: Duration = Duration::from_hours(24);
const USUAL_LIFETIME: Duration = DAY.saturating_mul(365);

#[derive(Debug, Clone)]
pub struct Order {
    pub holders: Vec<Holder>,
    pub tokens: Vec<String>,
    /// Of those in `holders`, or of all if there are none. Without it, a renewal holds as long as what it replaces.
    pub lifetime: Option<Duration>,
    /// Issues anew those in `holders`, or all if there are none, also if their time has not come.
    pub renew: bool,
    /// Of the files of `holders` and `tokens`.
    pub owner: Option<Owner>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Made,
    Renewed,
    Kept,
}

/// What became of one folder.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Issued {
    pub folder: PathBuf,
    pub change: Change,
    /// A token has no end.
    pub not_after: Option<SystemTime>,
}

/// Adds what `order` asks for to `folder`, and brings all that is there up to date.
pub fn issue(folder: &Path, order: &Order) -> Result<Vec<Issued>, Error> {
    fs::create_dir_all(folder).map_err(failed(folder))?;
    let earlier = entries(folder)?.into_iter().map(|it| it.join("tls.crt")).find(|it| it.exists());
    let (signer, of_signer) = Signer::open(&folder.join("ca"), earlier.as_deref())?;
    let mut issued = vec![of_signer];
    for holder in &order.holders {
        issued.push(provide(&signer, &folder.join(holder.folder()), holder, order)?);
    }
    let mut others = entries(folder)?;
    others.retain(|other| !issued.iter().any(|done| done.folder == *other));
    let for_all = order.holders.is_empty();
    let (renew, lifetime) = (order.renew && for_all, order.lifetime.filter(|_| for_all));
    let upkeep = Order { renew, lifetime, owner: None, ..order.clone() };
    for other in others {
        // Only what this authority issued: whoever can write to one folder must not get any name signed.
        let held =
            Held::read(&other).filter(|held| signer.trusts(&held.certificate) && other.ends_with(held.holder.folder()));
        issued.extend(held.map(|held| provide(&signer, &other, &held.holder, &upkeep)).transpose()?);
    }
    for name in &order.tokens {
        issued.push(token(&folder.join(holder::folder_name(&format!("token-{name}"))), order.owner)?);
    }
    Ok(issued)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut paths: Vec<PathBuf> = fs::read_dir(folder).map_err(failed(folder))?.flatten().map(|it| it.path()).collect();
    paths.sort();
    Ok(paths)
}

/// What a holder's folder has now.
struct Held {
    holder: Holder,
    certificate: CertificateDer<'static>,
    validity: Validity,
    /// If it is the certificate's.
    key: Option<KeyPair>,
}

impl Held {
    fn read(folder: &Path) -> Option<Self> {
        let path = folder.join("tls.crt");
        let certificate = Pem::read(&path).ok()?.certificates(&path).ok()?.swap_remove(0);
        let parsed = pem::parse(&certificate, &path).ok()?;
        let key = signer::read_key(&folder.join("tls.key")).ok().filter(|key| signer::is_pair(&parsed, key));
        let (holder, validity) = (Holder::of(&parsed)?, Validity::of(&parsed));
        Some(Self { holder, certificate, validity, key })
    }

    /// For how long it was issued, in whole days.
    fn lifetime(&self) -> Duration {
        let life = self.validity.not_after.duration_since(self.validity.not_before).unwrap_or_default();
        DAY * (life.saturating_sub(signer::BACKDATED).div_duration_f64(DAY).round() as u32).max(1)
    }

    /// In the last third of its life.
    fn is_due(&self) -> bool {
        let Validity { not_before, not_after } = self.validity;
        let life = not_after.duration_since(not_before).unwrap_or_default();
        !(not_before..not_after - life / 3).contains(&SystemTime::now())
    }
}

fn provide(signer: &Signer, folder: &Path, holder: &Holder, order: &Order) -> Result<Issued, Error> {
    let held = Held::read(folder);
    if let Some(other) = held.as_ref().map(|held| held.holder.subject()).filter(|other| *other != holder.subject()) {
        return Err(Error::new(format!("{} already holds the certificate of {other:?}", folder.display()))
            .with_help("choose another name, or delete that folder"));
    }
    let holder = &held.as_ref().map_or_else(|| holder.clone(), |held| holder.with_pin_of(&held.holder));
    make_folder(folder, order.owner)?;
    replace(&folder.join("ca.crt"), &signer.bundle, PUBLIC, order.owner)?;
    let (key_file, certificate_file) = (folder.join("tls.key"), folder.join("tls.crt"));
    let is_good = |held: &&Held| held.holder == *holder && held.key.is_some() && signer.trusts(&held.certificate);
    if let Some(held) = held.as_ref().filter(is_good).filter(|held| !order.renew && !held.is_due()) {
        [key_file, certificate_file].iter().try_for_each(|file| write::give(file, order.owner))?;
        return Ok(Issued {
            folder: folder.to_owned(),
            change: Change::Kept,
            not_after: Some(held.validity.not_after),
        });
    }
    let change = if held.is_some() { Change::Renewed } else { Change::Made };
    // Whoever can write to the folder must not get to choose the lifetime.
    let earlier = held.as_ref().filter(|held| signer.trusts(&held.certificate)).map(Held::lifetime);
    let not_after = SystemTime::now() + order.lifetime.or(earlier).unwrap_or(USUAL_LIFETIME);
    // With the same key, a renewal changes one file, and no reader finds a pair that does not match.
    let key = held.and_then(|held| held.key).map_or_else(signer::new_key, Ok)?;
    replace(&key_file, &key.serialize_pem(), SECRET, order.owner)?;
    replace(&certificate_file, &signer.sign(holder, &key, not_after)?, PUBLIC, order.owner)?;
    Ok(Issued { folder: folder.to_owned(), change, not_after: Some(not_after) })
}

fn token(folder: &Path, owner: Option<Owner>) -> Result<Issued, Error> {
    let file = folder.join("token");
    make_folder(folder, owner)?;
    let change = if file.exists() {
        write::give(&file, owner)?;
        Change::Kept
    } else {
        let digits: String = signer::random::<32>()?.iter().map(|byte| format!("{byte:02x}")).collect();
        replace(&file, &format!("{digits}\n"), SECRET, owner)?;
        Change::Made
    };
    Ok(Issued { folder: folder.to_owned(), change, not_after: None })
}
