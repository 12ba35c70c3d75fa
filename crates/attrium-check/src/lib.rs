//! Finds broken descriptors, attribute hooks and slots in Python source, without running it.
//!
//! Each file is parsed once and lowered to *facts*: what its functions do to which attributes, and under
//! which conditions. The project links the facts of all files and lets `attrium-lookup` resolve names over
//! them. A rule is a small pattern over the result.
//!
//! The API is not stable.

#![forbid(unsafe_code)]

mod environment;
mod facts;
mod files;
mod findings;
mod fix;
mod flow;
mod lower;
mod mending;
mod project;
mod report;
mod rules;
mod run;
mod settings;
mod source;
mod term;

pub use report::{Finding, Format, Outcome, Problem};
pub use rules::{RULES, Rule, Severity};
pub use run::{Mode, Request, check};
pub use settings::Settings;
pub use source::Codecs;
