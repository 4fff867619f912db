//! The HTTP API: its server, and the client that `top` uses.

mod bodies;
mod client;
mod routes;
mod server;
mod token;

pub(crate) use client::Client;
pub(crate) use routes::{Process, Role};
pub(crate) use server::Server;
