//! What an object and a context carry while a program runs. The algorithms over it are in the layers above.

mod busy;
mod cache;
mod context;
mod effect;
mod field_nodes;
mod history;
mod housing;
mod lock;
mod model_ref;
pub mod node;
mod notification;
mod object_state;
mod observer;
mod phase;
pub mod record_readers;
pub mod wait;

pub use cache::{Cache, SavedCache, SavedRun};
pub use context::{CONTEXTS, Context, Evaluation, OpenTransaction, Recording, count_capture, is_capturing};
pub use effect::{Effect, LiveEffect};
pub use history::{Cause, Direction, History, HistoryTarget, Log, Reversal, Steps, is_any_history_open};
pub use housing::weak_reference;
pub use lock::{Deferred, Lock, TransactionId, Written};
pub use model_ref::ModelRef;
pub use node::{GRAPH, Payload};
pub use notification::{FieldNotification, Notification, Notifications};
pub use object_state::{State, WrittenNodes};
pub use observer::{Callback, Departure, Link, LinkCounts, Observer, Subscriber};
pub use wait::Resource;
