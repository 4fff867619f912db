//! The rules and groups that a switch should hold for a plan. No I/O, and no clock.
//!
//! [`survey`] turns the [`Facts`] about a switch into a [`Layout`]. The layout compiles each [`Accounting`] into a
//! [`Pipeline`], which knows its difference from the [`Contents`] of the switch. A [`Draw`] weighs the samples.

mod accounting;
mod contents;
mod cookie;
mod count;
mod draw;
mod facts;
mod layout;
mod mark;
mod odds;
mod options;
mod ovs;
mod pipeline;
mod preview;
mod probe;
mod refusal;
mod size;
mod standard;
mod survey;

pub use accounting::{Accounting, Delivery};
pub use contents::{Contents, removal, withdrawal};
pub use cookie::Cookie;
pub use draw::Draw;
pub use facts::{Bridge, Facts, PortSettings, VlanMode};
pub use layout::Layout;
pub use mark::{MarkProblem, Marking};
pub use options::{Sampler, SflowOptions, SwitchOptions};
pub use pipeline::Pipeline;
pub use preview::preview;
pub use probe::{Probe, Selection};
pub use refusal::Refusal;
pub use survey::{Survey, survey};
