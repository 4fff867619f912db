//! Who is let in, who is refused and in what words, and that secrets stay secret. The HTTP API's own checks are in
//! `crates/flowpick/tests/cli/access.rs`.

mod certs;
mod etcd;
mod peers;
mod secrets;
mod site;
mod switches;
