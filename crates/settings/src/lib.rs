//! Settings from flags, the environment and a file.
//!
//! Every source is first reduced to text that remembers where it came from. One parser then reads all three, so they
//! accept the same spellings, and an error can name the flag, the variable, or the file and line.

mod alerting;
mod api;
mod catalogue;
mod decode;
mod detection;
mod error;
mod file;
mod given;
mod history;
mod http;
mod layers;
mod monitors;
mod quantity;
mod security;
mod settings;
mod sflow;
mod sources;
mod switch;

pub use api::{MonitorField, monitor_fields, monitor_from_json, patch_monitor};
pub use catalogue::{Scope, flags, hidden_flags};
pub use decode::read_text;
pub use error::Error;
use error::suggest;
pub use http::HttpSecurity;
pub use security::EtcdAccess;
pub use settings::{Listen, Settings};
pub use switch::{Switches, TlsFiles};
