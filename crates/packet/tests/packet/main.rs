#![cfg(test)]

mod any_input;
mod builder;
mod capture;
mod damage;
mod fixtures;
mod headers;
mod ipfix;
mod open_vswitch;
mod real_captures;
mod sflow;
