//! A change to a container, as data that can be applied and taken back.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PySet};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{key_order, ownership};
use crate::ffi::container::{Checked, Ownership, splice};
use crate::support::dicts;
use crate::support::retry::Retry;

/// For a dict, keys and values in turn.
pub type Items = SmallVec<[Py<PyAny>; 2]>;

/// What one change did to a checked container: `removed` left it and `added` came in, at `at`.
///
/// For a list these are two lists and an index. For a dict or a set they are two dicts or two sets, and `at` is `None`.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Edit {
    pub container: Py<PyAny>,
    pub removed: Items,
    pub added: Items,
    pub span: Span,
}

/// Where in its container an edit applies.
pub enum Span {
    /// A run of list items from this index.
    From(usize),
    /// Dict entries that keep their place, or that come or go at the end.
    Put,
    /// Dict entries that leave from anywhere, with their ranks from `key_order` once they have left.
    Delete(Vec<u64>),
    /// The reverse of `Delete`. The dict then needs [`key_order::restore`].
    Restore(Vec<u64>),
    Members,
}

impl Edit {
    pub fn new<'py>(
        container: &Bound<'py, PyAny>,
        span: Span,
        removed: impl IntoIterator<Item = Bound<'py, PyAny>>,
        added: impl IntoIterator<Item = Bound<'py, PyAny>>,
    ) -> Self {
        Self {
            container: container.clone().unbind(),
            removed: removed.into_iter().map(Bound::unbind).collect(),
            added: added.into_iter().map(Bound::unbind).collect(),
            span,
        }
    }

    /// The edit that takes this one back.
    pub fn inverse(&self, py: Python<'_>) -> Self {
        let copy = |items: &Items| items.iter().map(|item| item.clone_ref(py)).collect();
        let span = match &self.span {
            Span::From(start) => Span::From(*start),
            Span::Put => Span::Put,
            Span::Delete(ranks) => Span::Restore(ranks.clone()),
            Span::Restore(_) => Span::Delete(Vec::new()),
            Span::Members => Span::Members,
        };
        Self { container: self.container.clone_ref(py), removed: copy(&self.added), added: copy(&self.removed), span }
    }

    /// Whether the container would hold the very same objects afterwards.
    pub fn is_idle(&self) -> bool {
        self.removed.len() == self.added.len() && self.removed.iter().zip(&self.added).all(|(old, new)| old.is(new))
    }

    pub fn is_for_dict(&self) -> bool {
        matches!(self.span, Span::Put | Span::Delete(_) | Span::Restore(_))
    }

    pub fn length_after(&self, length: usize) -> usize {
        let per_item = if self.is_for_dict() { 2 } else { 1 };
        (length + self.added.len() / per_item).saturating_sub(self.removed.len() / per_item)
    }

    /// Whether the container still has what the edit would remove, and in a dict or set nothing that it would add.
    pub fn fits(&self, py: Python<'_>) -> PyResult<bool> {
        let container = self.container.bind(py);
        if let Span::From(start) = self.span {
            let list = container.cast::<PyList>()?;
            let holds = |(index, item): (usize, &Py<PyAny>)| list.get_item(index).is_ok_and(|found| found.is(item));
            return Ok(start <= list.len() && (start..).zip(&self.removed).all(holds));
        }
        let stride = if self.is_for_dict() { 2 } else { 1 };
        let leaving: FxHashSet<_> = self.removed.iter().step_by(stride).map(Py::as_ptr).collect();
        for key in self.removed.iter().chain(&self.added).step_by(stride) {
            if container.contains(key)? != leaving.contains(&key.as_ptr()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// All or nothing, even if a key's `__hash__` fails part of the way through.
    ///
    /// `is_reversible` says that the edit may be taken back, so that a dict has to remember where its keys were.
    pub fn apply(&mut self, py: Python<'_>, is_reversible: bool) -> PyResult<()> {
        let container = self.container.bind(py).clone();
        let mut retry = Retry::persistent();
        if let Some(dict) = Checked::of(&container).filter(|_| self.is_for_dict()) {
            key_order::prepare(dict, self, is_reversible, &mut retry)?;
        }
        // An interrupted edit is finished first, since only a whole one can be taken back in order.
        match exchange(&container, &self.span, &self.removed, &self.added, &mut retry).and_then(|()| retry.finish()) {
            Ok(()) => {
                hand_over(&container, &self.removed, &self.added);
                Ok(())
            }
            Err(error) if matches!(self.span, Span::From(_)) => Err(error),
            Err(error) => Err(self.revert_after(py, error)),
        }
    }

    /// Takes the edit back. `true` means that the dict then needs [`key_order::restore`].
    pub fn revert(&self, py: Python<'_>, retry: &mut Retry) -> PyResult<bool> {
        let (container, mut inverse) = (self.container.bind(py), self.inverse(py));
        if let Some(dict) = Checked::of(container).filter(|_| self.is_for_dict()) {
            key_order::prepare(dict, &mut inverse, false, retry)?;
        }
        exchange(container, &inverse.span, &inverse.removed, &inverse.added, retry)?;
        hand_over(container, &inverse.removed, &inverse.added);
        Ok(inverse.disturbs_order())
    }

    /// Takes the edit back because of `cause`, and returns what to raise.
    #[cold]
    pub fn revert_after(&self, py: Python<'_>, cause: PyErr) -> PyErr {
        let mut retry = Retry::persistent();
        // A key that still cannot be hashed is the one that never went in.
        if let Ok(true) = self.revert(py, &mut retry) {
            drop(key_order::restore(self.container.bind(py), &mut retry));
        }
        retry.error_after(py, cause)
    }

    /// Whether it puts keys at the end of a dict that belong further up.
    pub fn disturbs_order(&self) -> bool {
        matches!(&self.span, Span::Restore(ranks) if !ranks.is_empty())
    }

    /// The keys that leave a dict. One that is overwritten keeps its place.
    pub fn departing_keys(&self) -> impl Iterator<Item = &Py<PyAny>> {
        departing(&self.removed, &self.added)
    }
}

fn departing<'a>(out: &'a [Py<PyAny>], into: &[Py<PyAny>]) -> impl Iterator<Item = &'a Py<PyAny>> + use<'a> {
    let staying: FxHashSet<_> = into.iter().step_by(2).filter(|_| !out.is_empty()).map(Py::as_ptr).collect();
    out.iter().step_by(2).filter(move |key| !staying.contains(&key.as_ptr()))
}

/// Changes the contents of a list, dict or set, checked or not, and nothing else.
pub fn exchange(
    container: &Bound<'_, PyAny>,
    span: &Span,
    out: &[Py<PyAny>],
    into: &[Py<PyAny>],
    retry: &mut Retry,
) -> PyResult<()> {
    let py = container.py();
    match span {
        Span::From(start) => {
            let items: SmallVec<[_; 2]> = into.iter().map(|item| item.bind(py).clone()).collect();
            splice(container.cast::<PyList>()?, *start, start + out.len(), &items)
        }
        Span::Members => {
            let set = container.cast::<PySet>()?;
            out.iter().try_for_each(|member| retry.run(|| set.discard(member).map(drop)))?;
            into.iter().try_for_each(|member| retry.run(|| set.add(member)))
        }
        Span::Put | Span::Delete(_) | Span::Restore(_) => {
            let dict = container.cast::<PyDict>()?;
            departing(out, into).try_for_each(|key| retry.run(|| dicts::discard(dict, key.bind(py))))?;
            into.chunks_exact(2).try_for_each(|entry| retry.run(|| dict.set_item(&entry[0], &entry[1])))
        }
    }
}

/// Nested containers that leave are detached, and those that arrive share the ownership of this one.
fn hand_over(container: &Bound<'_, PyAny>, out: &[Py<PyAny>], into: &[Py<PyAny>]) {
    let py = container.py();
    let Some(this) = Checked::of(container).filter(|this| ownership::may_nest(*this)) else { return };
    let Some(owned_by) = this.owned_by() else { return };
    ownership::mark(out.iter().map(|item| item.bind(py)), owned_by.field, Ownership::Detached);
    ownership::mark(into.iter().map(|item| item.bind(py)), owned_by.field, this.ownership());
}
