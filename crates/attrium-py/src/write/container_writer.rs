//! The write path of a checked container: may it change, validate the items, make the edit.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use rustc_hash::FxHashSet;

use super::permission;
use super::pipeline::{self, Request};
use crate::containers::{Edit, children, ownership};
use crate::ffi::container::{Checked, Owner, Ownership};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{Current, class, object};
use crate::graph::{self, Mutation};
use crate::schema::{Binding, Field, Schema};
use crate::state::{ModelRef, State, is_capturing};
use crate::support::errors::{ReadOnlyError, ReentryError};
use crate::transaction::{self, WriteScope};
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
    let this = Checked::of(container).filter(|this| this.ownership() == Ownership::Owned && !is_capturing())?;
    let owned_by = this.owned_by()?;
    let name = owned_by.field.cast_exact::<Field>().ok()?.get().binding_if_any()?.name.bind(container.py());
    let owner = object::referent(owned_by.owner?)?;
    let owner = Instance::of(&owner)?;
    owner.class_data::<Schema>()?.get().find(name)?.plan_if_any()?.edits_directly.then_some(())?;
    let is_unheard = || {
        owner.phase() == Phase::Built
            && owner.borrow_state::<State>().is_some_and(|it| graph::is_unheard(it.get(), name))
    };
    (owner.is_bare() || is_unheard()).then_some(())?;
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
            let name = name.to_string_lossy();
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
                    _ => Err(permission::not_writable(owner, name, model.as_ref())),
                }
            }
        }
    }

    /// Runs a validation that prepares values to go into this container.
    pub fn validate<T>(
        &self,
        prepare: impl FnOnce(&mut ValidationState<'a, 'py>) -> Result<T, ValidationFailure<'py>>,
    ) -> PyResult<T> {
        prepare(&mut ValidationState::adopting(self.owned_by)).map_err(|failure| self.error_for(failure))
    }

    /// Makes the edit that `plan` works out from the contents as they are once this thread has the lock.
    ///
    /// `plan` is told whether anything will look at the edit.
    pub fn change(&self, plan: impl FnOnce(bool) -> Result<Edit, ValidationFailure<'py>>) -> PyResult<()> {
        self.write(plan, false).map(drop)
    }

    /// Makes an edit of a history's, inside a transaction, and returns it as it was applied.
    pub fn replay(&self, edit: Edit) -> PyResult<Option<Py<Edit>>> {
        let py = self.validator.py();
        let unseen = || {
            let name = format!(
                "{}.{}",
                class::name(self.binding.owner.bind(py)),
                self.binding.name.bind(py).to_string_lossy()
            );
            ReentryError::new_err(format!(
                "{name} was changed in a way that the history did not hear, so the step does not fit"
            ))
        };
        self.write(|_| if edit.fits(py)? { Ok(edit) } else { Err(unseen().into()) }, true)
    }

    fn write(
        &self,
        plan: impl FnOnce(bool) -> Result<Edit, ValidationFailure<'py>>,
        is_replay: bool,
    ) -> PyResult<Option<Py<Edit>>> {
        let py = self.validator.py();
        let model = self.owner.as_ref().map(ModelRef::of).transpose()?.flatten();
        let is_attached = || self.this.ownership() != Ownership::Detached;
        let rechecks = is_attached() && self.owner.is_some() && self.binding.compiled(py)?.rechecks;
        let home = model.as_ref().and_then(|it| Some((it, it.schema().find(self.binding.name.bind(py))?)));
        let is_part = |model| PyResult::Ok(is_attached() || is_replay || self.left_in_transaction(model)?);
        let (model, info) = match home {
            Some((model, info)) if is_part(model)? => (model, info),
            _ => {
                let edit = self.apply(plan, rechecks, rechecks)?.filter(|_| rechecks);
                return edit.map_or(Ok(None), |edit| {
                    self.recheck().map_err(|error| edit.revert_after(py, error)).map(|()| None)
                });
            }
        };
        let (mut plan, mut made) = (Some(plan), None);
        let mut mutate = |scope: &WriteScope<'py>| {
            let Some(plan) = plan.take() else { return Ok(None) };
            let Some(edit) = self.apply(plan, scope.is_recorded(), scope.is_reversible())? else { return Ok(None) };
            // A key's `__eq__` may have read the field, and while this thread waited another may have replaced the container.
            if model.state().is_none_or(|state| state.get().is_idle(py)) || !is_part(model)? {
                return Ok(None);
            }
            let edit = made.insert(Py::new(py, edit)?).clone_ref(py);
            Ok(Some(Mutation::Edit { edit, is_attached: is_attached() }))
        };
        let mut write = || pipeline::write(model, info, Request::Mutate(&mut mutate));
        if rechecks {
            transaction::in_batch(std::slice::from_ref(model), || write().and_then(|()| self.recheck()))
        } else {
            write()
        }?;
        Ok(made)
    }

    /// Whether an open transaction took the container out of its field, and so may put it back.
    fn left_in_transaction(&self, model: &ModelRef<'py>) -> PyResult<bool> {
        let (py, Some(state)) = (model.py(), model.state().filter(|state| state.get().is_locked(model.py()))) else {
            return Ok(false);
        };
        let oldest = state.get().peek(py, |state| state.lock.as_ref()?.transactions.first().copied());
        Ok(oldest.is_some_and(|oldest| oldest.began_at < self.this.moved_at())
            && transaction::open_to(Current::get(py)?, &state).is_some())
    }

    /// `None` if the edit would change nothing.
    fn apply(
        &self,
        plan: impl FnOnce(bool) -> Result<Edit, ValidationFailure<'py>>,
        is_recorded: bool,
        is_reversible: bool,
    ) -> PyResult<Option<Edit>> {
        let container = self.this.object();
        let mut edit = plan(is_recorded).map_err(|failure| self.error_for(failure))?;
        if edit.is_idle() {
            return Ok(None);
        }
        let length = edit.length_after(container.len()?);
        self.validator.get().require_length(length, container).map_err(|failure| self.error_for(failure))?;
        edit.apply(container.py(), is_reversible).map(|()| Some(edit))
    }

    fn field_value(&self) -> Option<Bound<'py, PyAny>> {
        let (owner, name) = (self.owner.as_ref()?, self.binding.name.bind(self.validator.py()));
        match ModelRef::of(owner).ok()? {
            Some(model) => model.peek(model.schema().find(name)?).ok()?,
            None => object::instance_dict(owner).ok()??.get_item(name).ok()?,
        }
    }

    fn recheck(&self) -> PyResult<()> {
        let checked = || self.field_value().map_or(Ok(()), |value| self.binding.recheck(&value));
        let py = self.validator.py();
        graph::untracked(py, || {
            checked().map_err(|failure| self.binding.error_for(failure, py, self.owner.as_ref(), ""))
        })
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
