//! Membership, election and shared settings in etcd.
//!
//! etcd holds only small, slow facts. While it is away, every member goes on with the last ones that it read.

mod access;
mod etcd;
mod member;
mod membership;
mod record;
mod roster;
mod session;
mod shelf;
mod store;

pub use access::{Access, Login};
pub use etcd::{Error, Etcd, check_group_name};
pub use member::RETURN;
pub use membership::{Candidacy, Membership, Replica, Standing};
pub use shelf::{Shelf, Shelved, SwapError};
