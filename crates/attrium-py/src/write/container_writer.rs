//! The write path of a checked container: may it change, validate the items, make the edit.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use rustc_hash::FxHashSet;

use super::assign;
use crate::containers::{Edit, children, ownership};
use crate::ffi::container::{Checked, Owner, Ownership};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{class, object};
use crate::schema::{Binding, Field, Schema};
use crate::state::ModelRef;
use crate::support::errors::ReadOnlyError;
use crate::transaction::{self, Context, Mutation};
use crate::validate::{MAX_DEPTH, ValidationFailure, ValidationState, Validator};

/// A container that may be changed, with where it belongs.
pub struct ContainerWriter<'a, 'py> {
    this: Checked<'a, 'py>,
    pub validator: &'a Bound<'py, Validator>,
    owned_by: Owner<'a, 'py>,
    binding: &'a Binding,
    owner: Option<Bound<'py, PyAny>>,
}

/// The container's validator, if only that stands between it and a change. For fast paths.
#[inline]
pub fn validator_if_unwatched<'a>(container: &'a Bound<'_, PyAny>) -> Option<&'a Validator> {
    let this = Checked::of(container)?;
    let owned_by = this.owned_by()?;
    if this.ownership() != Ownership::Owned
        || owned_by.field.cast_exact::<Field>().ok()?.get().binding_if_any()?.compiled_if_any()?.rechecks
    {
        return None;
    }
    let owner = object::referent(owned_by.owner?)?;
    let owner = Instance::of(&owner)?;
    (owner.is_unwatched() && owner.class_data::<Schema>()?.get().reactions.invariants.is_empty()).then_some(())?;
    Some(this.validator()?.cast_exact::<Validator>().ok()?.get())
}

impl<'a, 'py> ContainerWriter<'a, 'py> {
    pub fn open(container: &'a Bound<'py, PyAny>) -> PyResult<Self> {
        let parts = Checked::of(container).and_then(|this| Some((this, this.validator()?, this.owned_by()?)));
        let (this, validator, owned_by) = parts.ok_or_else(|| PyTypeError::new_err("expected a checked container"))?;
        let binding = owned_by.field.cast_exact::<Field>()?.get().binding()?;
        let writer = Self {
            this,
            validator: validator.cast_exact()?,
            owned_by,
            binding,
            owner: owned_by.owner.and_then(object::referent),
        };
        writer.may_change()?;
        Ok(writer)
    }

    fn may_change(&self) -> PyResult<()> {
        let py = self.validator.py();
        let name = self.binding.name.bind(py);
        let refuse = |why: &str| {
            Err(ReadOnlyError::new_err(format!("{}.{name} {why}", class::name(self.binding.owner.bind(py)))))
        };
        match (self.this.ownership(), &self.owner) {
            (Ownership::Snapshot, _) => {
                refuse("lives in a store, which would not see a change in place: assign a new value")
            }
            (Ownership::ReadOnly, None) => refuse("is read-only"),
            (Ownership::Detached, _) | (Ownership::Owned, None) => Ok(()),
            (ownership, Some(owner)) => {
                let model = ModelRef::of(owner)?;
                match model.as_ref().map_or(Phase::Built, ModelRef::phase) {
                    Phase::Building => Ok(()),
                    Phase::Built | Phase::Fresh if ownership == Ownership::Owned => Ok(()),
                    _ => Err(assign::not_writable(owner, name, model.as_ref())),
                }
            }
        }
    }

    /// Runs a pass that prepares values to go into this container.
    pub fn validate<T>(
        &self,
        prepare: impl FnOnce(&mut ValidationState<'a, 'py>) -> Result<T, ValidationFailure<'py>>,
    ) -> PyResult<T> {
        prepare(&mut ValidationState::adopting(self.owned_by)).map_err(|failure| self.error_for(failure))
    }

    /// Makes the edit that `plan` works out from the contents as they are when it is this thread's turn.
    pub fn change(&self, plan: impl FnOnce(Context<'_, 'py>) -> Result<Edit, ValidationFailure<'py>>) -> PyResult<()> {
        let py = self.validator.py();
        let container = self.this.object();
        let make = |context: Context<'_, 'py>| {
            let edit = plan(context).map_err(|failure| self.error_for(failure))?;
            if edit.is_idle() {
                return Ok(None);
            }
            self.validator
                .get()
                .require_length(edit.length_after(container.len()?), container)
                .map_err(|failure| self.error_for(failure))?;
            edit.apply(container).map(|()| Some(edit))
        };
        let owner = self.owner.as_ref().filter(|_| self.this.ownership() != Ownership::Detached);
        let Some(owner) = owner else { return make(Context::default()).map(drop) };
        let rechecks = self.binding.compiled(py)?.rechecks;
        let model = ModelRef::of(owner)?;
        let Some((model, info)) =
            model.as_ref().and_then(|it| Some((it, it.schema().find(self.binding.name.bind(py))?)))
        else {
            let edit = make(if rechecks { Context::reversible() } else { Context::default() })?;
            return edit
                .filter(|_| rechecks)
                .map_or(Ok(()), |edit| self.recheck().or_else(|error| edit.revert(container).and(Err(error))));
        };
        let perform = || {
            transaction::perform(model, info, |context| {
                // While this thread waited, another may have replaced the container.
                let edit = make(context)?.filter(|_| self.this.ownership() != Ownership::Detached);
                Ok(edit.map(|edit| Mutation::Contents { container: container.clone().unbind(), edit }))
            })
        };
        if rechecks { transaction::in_batch(model, || perform().and_then(|()| self.recheck())) } else { perform() }
    }

    fn field_value(&self) -> Option<Bound<'py, PyAny>> {
        let (owner, name) = (self.owner.as_ref()?, self.binding.name.bind(self.validator.py()));
        match ModelRef::of(owner).ok()? {
            Some(model) => model.peek(model.schema().find(name)?).ok()?,
            None => object::instance_dict(owner).ok()??.get_item(name).ok()?,
        }
    }

    fn recheck(&self) -> PyResult<()> {
        let judged = self.field_value().map_or(Ok(()), |value| self.binding.recheck(&value));
        judged.map_err(|failure| self.binding.error_for(failure, self.validator.py(), self.owner.as_ref(), ""))
    }

    /// A container does not know its own path, so it is searched for when an error needs it.
    #[cold]
    fn error_for(&self, failure: ValidationFailure<'py>) -> PyErr {
        let path = self
            .field_value()
            .and_then(|value| path_to(self.this.object(), &value, MAX_DEPTH, &mut FxHashSet::default()))
            .unwrap_or_default();
        self.binding.error_for(
            path.iter().fold(failure, ValidationFailure::at),
            self.validator.py(),
            self.owner.as_ref(),
            "",
        )
    }
}

/// Indexes and keys, innermost first.
fn path_to<'py>(
    target: &Bound<'py, PyAny>,
    from: &Bound<'py, PyAny>,
    depth: u32,
    seen: &mut FxHashSet<usize>,
) -> Option<Vec<Bound<'py, PyAny>>> {
    if from.is(target) {
        return Some(Vec::new());
    }
    if !Checked::of(from).map_or(from.is_instance_of::<pyo3::types::PyTuple>(), ownership::may_nest)
        || !seen.insert(object::address(from))
    {
        return None;
    }
    children(from).into_iter().enumerate().find_map(|(index, (key, child))| {
        let mut path = path_to(target, &child, depth.checked_sub(1)?, seen)?;
        path.push(key.unwrap_or_else(|| PyInt::new(from.py(), index).into_any()));
        Some(path)
    })
}
