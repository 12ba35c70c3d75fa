//! Small things that every layer above needs.

pub mod clock;
pub mod dicts;
pub mod errors;
pub mod functions;
pub mod imports;
pub mod iteration;
pub mod missing;
pub mod reimport;
pub mod retry;
pub mod store_protocol;
