//! What an object and a context carry while a program runs. The algorithms over it are in the layers above.

mod busy;
mod model_ref;
mod object_state;
pub mod wait;

pub use model_ref::ModelRef;
pub use object_state::{Cache, Inner, State};
pub use wait::{Resource, ThreadToken, current_task};
