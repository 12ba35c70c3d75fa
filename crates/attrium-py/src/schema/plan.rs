//! Decides once, for each field, which routes a value may take into it. Each fast path reads the answer.

use pyo3::prelude::*;
use pyo3::types::PyType;

use super::class_schema::{FieldInfo, Storage};
use super::options::Options;
use super::reactions::Reactions;
use crate::ffi::{class, fast_path, intern};
use crate::validate::{FastCheck, Validator};

/// What a write to one field involves, as far as the class decides it.
#[expect(clippy::struct_excessive_bools, reason = "each is read on its own on a hot path")]
pub struct WritePlan {
    /// Accepts values that may be stored as they are, with no converter, `check`, weak reference or store to see to.
    pub fill: FastCheck,
    /// The same for a built object, where nothing else about the field stands in the way of a write.
    pub assign: FastCheck,
    /// Whether `fill` is enough for an object that is being built, whatever the field held before.
    pub refills: bool,
    /// Whether `refills`, and the type is a string, a number or a boolean, or one of those or `None`.
    pub takes_plain_values: bool,
    /// Whether a validated value can simply be stored in an object that is being built and that nothing watches.
    pub builds_directly: bool,
    /// Whether `fill` is enough inside a transaction, which sees to invariants when it ends.
    pub journals: bool,
    /// Whether `fill` and the plain invariants are enough, on an object that nothing watches.
    pub is_tentative: bool,
    /// Whether a change inside one of its containers needs only the container's own checks.
    pub edits_directly: bool,
    /// Whether an invariant or a store can refuse a write after it is made.
    pub needs_transaction: bool,
}

/// What the class of a field adds to the field's own options.
#[derive(Clone, Copy)]
#[expect(clippy::struct_excessive_bools, reason = "they vary independently")]
pub struct Surroundings {
    pub is_stored: bool,
    pub is_readonly: bool,
    pub has_invariants: bool,
    pub has_deep_invariants: bool,
}

impl WritePlan {
    /// Whether `assign` may accept anything.
    pub fn assigns(&self) -> bool {
        self.journals && !self.needs_transaction
    }

    /// `rechecks` is [`Compiled::rechecks`].
    pub fn new(options: &Options, validator: &Validator, rechecks: bool, around: Surroundings) -> Self {
        let needs_transaction = around.is_stored || around.has_invariants;
        let fills = fast_path::is_enabled() && options.only_has_validator() && !around.is_stored;
        // A container that is replaced has to be told.
        let refills = fills && !validator.makes_containers;
        let journals = refills && !around.is_readonly;
        let check_if = |allowed: bool| if allowed { validator.fast_check.clone() } else { FastCheck::Never };
        Self {
            fill: check_if(fills),
            assign: check_if(journals && !needs_transaction),
            refills,
            takes_plain_values: refills && validator.is_plain(),
            builds_directly: fast_path::is_enabled() && !around.is_stored && !options.weak,
            journals,
            is_tentative: journals && !around.has_deep_invariants,
            edits_directly: fast_path::is_enabled() && !needs_transaction && !rechecks,
            needs_transaction,
        }
    }
}

/// What construction involves beyond filling the fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BuildPlan {
    /// Nothing.
    FieldsOnly,
    /// Nothing but `__post_init__`, which only the generated `__init__` calls.
    PostInit,
    /// Invariants, handlers or stores.
    General,
}

impl BuildPlan {
    pub fn new(class: &Bound<'_, PyType>, fields: &[FieldInfo], reactions: &Reactions) -> Self {
        let is_all_slots = fields.iter().all(|info| matches!(info.storage, Storage::Slot(_)));
        if !fast_path::is_enabled() || !is_all_slots || reactions.has_invariants() || !reactions.handlers.is_empty() {
            Self::General
        } else if class::lookup(class, intern!(class.py(), "__post_init__")).is_some() {
            Self::PostInit
        } else {
            Self::FieldsOnly
        }
    }
}
