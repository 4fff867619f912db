//! The HTTP API: its server, and the client that `top` uses.

mod bodies;
mod client;
mod connections;
mod download;
mod guard;
mod moment;
mod openapi;
mod parameters;
mod process;
mod refusal;
mod routes;
mod server;
mod token;

pub(crate) use client::Client;
pub(crate) use process::{Process, Role};
pub(crate) use server::Server;
