//! `deploy/kubernetes`, as far as it can be tried without a cluster.

mod agreement;
mod cluster;
mod manifests;
mod objects;
mod policies;
mod running;
mod tools;
