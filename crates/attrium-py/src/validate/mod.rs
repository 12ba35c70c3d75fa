//! Types and constraints, compiled once and applied to values.

mod builders;
mod collections;
mod constraint;
mod describe;
mod fast_check;
mod lenient;
mod outline;
mod validation;
mod validator;
mod violation;

pub use constraint::Constraint;
pub use describe::choices;
pub use fast_check::FastCheck;
pub use validation::{MAX_DEPTH, ValidationState};
pub use validator::{Key, Kind, Length, Validator};
pub use violation::{ErrorContext, ValidationFailure, ValidationResult, Wording};
