//! Types and constraints, compiled once and applied to values.

mod builders;
mod collections;
mod constraint;
mod describe;
mod outline;
mod pass;
mod quick;
mod refusal;
mod rule;

pub use constraint::Constraint;
pub use pass::{MAX_DEPTH, Pass};
pub use quick::Quick;
pub use refusal::{Blame, Failure, Verdict};
pub use rule::{Kind, Length, Rule};
