//! What a class declares: options, fields, computed values, delegates and paths.

mod class_schema;
mod computed;
pub mod constant;
mod delegate;
mod derive;
mod field;
mod field_validation;
mod keywords;
mod name_table;
mod options;
mod path_check;
mod path_trie;
mod plan;
pub mod reactions;

pub use class_schema::{Declarations, FieldInfo, Schema, Storage};
pub use computed::{Computed, Tracking};
pub use constant::Const;
pub use delegate::{Delegate, DelegateKind};
pub use derive::{
    WEAK_REFERENCES, declared_fields, derive_schema, keywords_attribute, managed_schema, members_attribute,
    schema_attribute,
};
pub use field::{Binding, Field, InlineCache};
pub use field_validation::{ValueSource, run_converter};
pub use keywords::{FOR_MODELS, is_on};
pub use name_table::NameTable;
pub use options::{StorageOption, overlay};
pub use path_check::{Member, check_trie, may_hold_objects};
pub use path_trie::{MAX_STEPS, PathTrie, Wildcard};
pub use plan::{BuildPlan, WritePlan};
pub use reactions::Reactions;
