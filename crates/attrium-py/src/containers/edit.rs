//! A change to a container, as data that can be applied and taken back.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PySet};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::ownership;
use crate::ffi::container::{Checked, Ownership, splice};

pub type Items = SmallVec<[Py<PyAny>; 2]>;

/// For a dict, `removed` and `added` hold keys and values in turn.
pub struct Edit {
    pub removed: Items,
    pub added: Items,
    pub span: Span,
}

pub enum Span {
    /// A run of list items from this index.
    From(usize),
    /// Dict entries, each added or overwritten.
    Put,
    /// Dict entries. `order` is all the keys beforehand, where an undo would have to restore it.
    Delete {
        order: Option<Vec<Py<PyAny>>>,
    },
    Members,
}

impl Edit {
    pub fn new<'py>(
        span: Span,
        removed: impl IntoIterator<Item = Bound<'py, PyAny>>,
        added: impl IntoIterator<Item = Bound<'py, PyAny>>,
    ) -> Self {
        Self {
            removed: removed.into_iter().map(Bound::unbind).collect(),
            added: added.into_iter().map(Bound::unbind).collect(),
            span,
        }
    }

    /// Whether the container would hold the very same objects afterwards.
    pub fn is_idle(&self) -> bool {
        self.removed.len() == self.added.len() && self.removed.iter().zip(&self.added).all(|(old, new)| old.is(new))
    }

    pub fn length_after(&self, length: usize) -> usize {
        let per_item = if matches!(self.span, Span::Put | Span::Delete { .. }) { 2 } else { 1 };
        (length + self.added.len() / per_item).saturating_sub(self.removed.len() / per_item)
    }

    /// All or nothing, even if a key's `__hash__` fails part of the way through.
    pub fn apply(&self, container: &Bound<'_, PyAny>) -> PyResult<()> {
        let outcome = exchange(container, &self.span, &self.removed, &self.added);
        match (&outcome, &self.span) {
            (Ok(()), _) => hand_over(container, &self.removed, &self.added),
            (Err(_), Span::From(_)) => {}
            (Err(_), _) => drop(self.revert(container)),
        }
        outcome
    }

    pub fn revert(&self, container: &Bound<'_, PyAny>) -> PyResult<()> {
        exchange(container, &self.span, &self.added, &self.removed)?;
        hand_over(container, &self.added, &self.removed);
        let Span::Delete { order: Some(order) } = &self.span else { return Ok(()) };
        let (dict, ordered) = (container.cast::<PyDict>()?, PyDict::new(container.py()));
        for key in order {
            dict.get_item(key)?.map_or(Ok(()), |value| ordered.set_item(key, value))?;
        }
        dict.clear();
        dict.update(ordered.as_mapping())
    }
}

fn exchange(container: &Bound<'_, PyAny>, span: &Span, out: &[Py<PyAny>], into: &[Py<PyAny>]) -> PyResult<()> {
    let py = container.py();
    match span {
        Span::From(start) => {
            let items: SmallVec<[_; 2]> = into.iter().map(|item| item.bind(py).clone()).collect();
            splice(container.cast::<PyList>()?, *start, start + out.len(), &items)
        }
        Span::Members => {
            let set = container.cast::<PySet>()?;
            out.iter().try_for_each(|member| set.discard(member).map(drop))?;
            into.iter().try_for_each(|member| set.add(member))
        }
        Span::Put | Span::Delete { .. } => {
            let dict = container.cast::<PyDict>()?;
            // An entry that is overwritten keeps its place.
            let staying: FxHashSet<_> = into.iter().step_by(2).filter(|_| !out.is_empty()).map(Py::as_ptr).collect();
            for key in out.iter().step_by(2).filter(|key| !staying.contains(&key.as_ptr())) {
                if dict.contains(key)? {
                    dict.del_item(key)?;
                }
            }
            into.chunks_exact(2).try_for_each(|entry| dict.set_item(&entry[0], &entry[1]))
        }
    }
}

/// Nested containers that leave go loose, and those that arrive share the ownership of this one.
fn hand_over(container: &Bound<'_, PyAny>, out: &[Py<PyAny>], into: &[Py<PyAny>]) {
    let py = container.py();
    let Some(this) = Checked::of(container).filter(|this| ownership::may_nest(*this)) else { return };
    let Some(owned_by) = this.owned_by() else { return };
    ownership::mark(out.iter().map(|item| item.bind(py)), owned_by.field, Ownership::Detached);
    ownership::mark(into.iter().map(|item| item.bind(py)), owned_by.field, this.ownership());
}
