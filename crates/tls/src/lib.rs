//! Certificates, and the TLS that every link uses.
//!
//! An [`Identity`] and an [`Authority`] follow their files, so a configuration that is built from them once always
//! shakes hands with what the files hold now.

mod admission;
mod authority;
mod cause;
mod config;
mod error;
mod identity;
pub mod issue;
mod names;
mod pem;
mod reload;

pub use admission::Admission;
pub use authority::Authority;
pub use cause::{explain, explain_later};
pub use config::{Credentials, Expect, client_config, provider, server_config};
pub use error::Error;
pub use identity::Identity;
pub use names::{Name, Names};
pub use reload::{Expiry, expiries, problems};
pub use tokio_rustls::{self, rustls};
