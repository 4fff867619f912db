//! The core on virtual time.

mod bench;
mod delivery;
mod episodes;
mod replicas;
