//! The write path of a checked container: may it change, admit the items, make the edit.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use rustc_hash::FxHashSet;

use super::Edit;
use super::standing::children;
use crate::errors::ReadOnlyError;
use crate::ffi::container::{Checked, Standing, Tie};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{class, object};
use crate::model::{Binding, Field, Schema, Subject, write};
use crate::react::{self, Alteration, Context};
use crate::validate::{Failure, MAX_DEPTH, Pass, Rule};

/// A container that may be changed, with where it belongs.
pub struct Site<'a, 'py> {
    this: Checked<'a, 'py>,
    pub rule: &'a Bound<'py, Rule>,
    tie: Tie<'a, 'py>,
    binding: &'a Binding,
    owner: Option<Bound<'py, PyAny>>,
}

/// The container's rule, if only that stands between it and a change. For quick halves.
#[inline]
pub fn rule_if_unwatched<'a>(container: &'a Bound<'_, PyAny>) -> Option<&'a Rule> {
    let this = Checked::of(container)?;
    let tie = this.tie()?;
    if this.standing() != Standing::Held
        || tie.field.cast_exact::<Field>().ok()?.get().binding_if_any()?.compiled_if_any()?.rechecks
    {
        return None;
    }
    let owner = object::referent(tie.owner?)?;
    let owner = Instance::of(&owner)?;
    (owner.is_unwatched() && owner.class_data::<Schema>()?.get().reactions.invariants.is_empty()).then_some(())?;
    Some(this.rule()?.cast_exact::<Rule>().ok()?.get())
}

impl<'a, 'py> Site<'a, 'py> {
    pub fn open(container: &'a Bound<'py, PyAny>) -> PyResult<Self> {
        let parts = Checked::of(container).and_then(|this| Some((this, this.rule()?, this.tie()?)));
        let (this, rule, tie) = parts.ok_or_else(|| PyTypeError::new_err("expected a checked container"))?;
        let binding = tie.field.cast_exact::<Field>()?.get().binding()?;
        let site = Self { this, rule: rule.cast_exact()?, tie, binding, owner: tie.owner.and_then(object::referent) };
        site.may_change()?;
        Ok(site)
    }

    fn may_change(&self) -> PyResult<()> {
        let py = self.rule.py();
        let name = self.binding.name.bind(py);
        let refuse = |why: &str| {
            Err(ReadOnlyError::new_err(format!("{}.{name} {why}", class::name(self.binding.owner.bind(py)))))
        };
        match (self.this.standing(), &self.owner) {
            (Standing::Snapshot, _) => {
                refuse("lives in a store, which would not see a change in place: assign a new value")
            }
            (Standing::Locked, None) => refuse("is read-only"),
            (Standing::Loose, _) | (Standing::Held, None) => Ok(()),
            (standing, Some(owner)) => {
                let subject = Subject::of(owner)?;
                match subject.as_ref().map_or(Phase::Built, Subject::phase) {
                    Phase::Building => Ok(()),
                    Phase::Built | Phase::Fresh if standing == Standing::Held => Ok(()),
                    _ => Err(write::not_writable(owner, name, subject.as_ref())),
                }
            }
        }
    }

    /// Runs a pass that prepares values to go into this container.
    pub fn admit<T>(&self, prepare: impl FnOnce(&mut Pass<'a, 'py>) -> Result<T, Failure<'py>>) -> PyResult<T> {
        prepare(&mut Pass::adopting(self.tie)).map_err(|failure| self.blame(failure))
    }

    /// Makes the edit that `plan` works out from the contents as they are when it is this thread's turn.
    pub fn change(&self, plan: impl FnOnce(Context<'_, 'py>) -> Result<Edit, Failure<'py>>) -> PyResult<()> {
        let py = self.rule.py();
        let container = self.this.object();
        let make = |context: Context<'_, 'py>| {
            let edit = plan(context).map_err(|failure| self.blame(failure))?;
            if edit.is_idle() {
                return Ok(None);
            }
            self.rule
                .get()
                .require_length(edit.length_after(container.len()?), container)
                .map_err(|failure| self.blame(failure))?;
            edit.apply(container).map(|()| Some(edit))
        };
        let owner = self.owner.as_ref().filter(|_| self.this.standing() != Standing::Loose);
        let Some(owner) = owner else { return make(Context::default()).map(drop) };
        let rechecks = self.binding.compiled(py)?.rechecks;
        let subject = Subject::of(owner)?;
        let Some((subject, entry)) =
            subject.as_ref().and_then(|it| Some((it, it.schema().find(self.binding.name.bind(py))?)))
        else {
            let edit = make(if rechecks { Context::reversible() } else { Context::default() })?;
            return edit
                .filter(|_| rechecks)
                .map_or(Ok(()), |edit| self.recheck().or_else(|error| edit.revert(container).and(Err(error))));
        };
        let perform = || {
            react::perform(subject, entry, |context| {
                // While this thread waited, another may have replaced the container.
                let edit = make(context)?.filter(|_| self.this.standing() != Standing::Loose);
                Ok(edit.map(|edit| Alteration::Contents { container: container.clone().unbind(), edit }))
            })
        };
        if rechecks { react::in_batch(subject, || perform().and_then(|()| self.recheck())) } else { perform() }
    }

    fn field_value(&self) -> Option<Bound<'py, PyAny>> {
        let (owner, name) = (self.owner.as_ref()?, self.binding.name.bind(self.rule.py()));
        match Subject::of(owner).ok()? {
            Some(subject) => subject.peek(subject.schema().find(name)?).ok()?,
            None => object::instance_dict(owner).ok()??.get_item(name).ok()?,
        }
    }

    fn recheck(&self) -> PyResult<()> {
        let judged = self.field_value().map_or(Ok(()), |value| self.binding.recheck(&value));
        judged.map_err(|failure| self.binding.blame(failure, self.rule.py(), self.owner.as_ref(), ""))
    }

    /// A container does not know its own path, so it is searched for when an error needs it.
    #[cold]
    fn blame(&self, failure: Failure<'py>) -> PyErr {
        let path = self
            .field_value()
            .and_then(|value| path_to(self.this.object(), &value, MAX_DEPTH, &mut FxHashSet::default()))
            .unwrap_or_default();
        self.binding.blame(path.iter().fold(failure, Failure::at), self.rule.py(), self.owner.as_ref(), "")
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
    if !Checked::of(from).map_or(from.is_instance_of::<pyo3::types::PyTuple>(), super::standing::may_nest)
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
