//! Finds the objects with fields that a value holds.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFrozenSet, PyList, PySet, PyTuple};
use rustc_hash::{FxHashMap, FxHashSet};

use super::equality;
use crate::ffi::container::Checked;
use crate::ffi::proxy::Proxy;
use crate::ffi::{intern, object};
use crate::schema::{FieldInfo, PathTrie, may_hold_objects};
use crate::state::ModelRef;
use crate::support::imports::MAPPING;
use crate::support::iteration::collect;
use crate::validate::MAX_DEPTH;

/// How deep the search goes in collections that are not built in, whose items may be made anew at each level.
const MAX_FOREIGN_DEPTH: u32 = 8;

/// An object, and the position in the outermost container of the item that it is in.
pub type Found<'py> = (ModelRef<'py>, usize);

/// What a built-in container holds. A dict gives keys and values in turn.
pub fn items_of<'py>(value: &Bound<'py, PyAny>) -> Option<Vec<Bound<'py, PyAny>>> {
    if let Ok(list) = value.cast::<PyList>() {
        Some(list.iter().collect())
    } else if let Ok(tuple) = value.cast::<PyTuple>() {
        Some(tuple.iter().collect())
    } else if let Ok(dict) = value.cast::<PyDict>() {
        Some(dict.iter().flat_map(<[_; 2]>::from).collect())
    } else if Checked::of(value).is_some()
        || value.is_exact_instance_of::<PySet>()
        || value.is_exact_instance_of::<PyFrozenSet>()
    {
        Some(value.try_iter().ok()?.map_while(Result::ok).collect())
    } else {
        None
    }
}

/// What any other mapping, sequence or set holds.
pub fn foreign_items_of<'py>(value: &Bound<'py, PyAny>) -> PyResult<Option<Vec<Bound<'py, PyAny>>>> {
    if !may_hold_objects(&value.get_type())? {
        return Ok(None);
    }
    let items = collect(value)?;
    if !value.is_instance(MAPPING.get(value.py())?)? {
        return Ok(Some(items));
    }
    let values = collect(&value.call_method0(intern!(value.py(), "values"))?)?;
    Ok(Some(items.into_iter().zip(values).flat_map(<[_; 2]>::from).collect()))
}

/// The value as an object with fields. A proxy stands for its target.
#[inline]
pub fn model_behind<'py>(value: &Bound<'py, PyAny>) -> Option<ModelRef<'py>> {
    let own = ModelRef::of(value).ok().flatten();
    own.or_else(|| ModelRef::of(&Proxy::held_behind(Proxy::of(value)?.object())).ok()?)
}

/// A search of one value, or of what one edit added or removed.
///
/// An object counts as often as it occurs. A shared container counts once for each item of the field's own containers that
/// leads to it. So the counts of a value are the sums of those of its items, and edits can keep them right.
pub struct Search<'a, 'py> {
    /// The object and the field that hold the value.
    holder: Option<(&'a Bound<'py, PyAny>, &'a FieldInfo)>,
    /// `**` keeps to the built-in containers, where a named path goes through any.
    enters_foreign: bool,
    own_seen: FxHashSet<usize>,
    pub found: Vec<Found<'py>>,
}

impl<'a, 'py> Search<'a, 'py> {
    pub fn new(holder: Option<(&'a Bound<'py, PyAny>, &'a FieldInfo)>, trie: &PathTrie) -> Self {
        Self { holder, enters_foreign: !trie.is_whole_tree(), own_seen: FxHashSet::default(), found: Vec::new() }
    }

    /// Leaves out one of the field's own containers, should an item lead back to it.
    pub fn skip(&mut self, container: &Bound<'py, PyAny>) {
        self.own_seen.insert(object::address(container));
    }

    /// `position` is `None` for a whole value.
    pub fn add(&mut self, value: &Bound<'py, PyAny>, position: Option<usize>) -> PyResult<()> {
        self.visit(value, position, &mut FxHashMap::default(), MAX_DEPTH)
    }

    fn is_own(&self, value: &Bound<'py, PyAny>) -> bool {
        let owned_by = Checked::of(value).and_then(Checked::owned_by);
        owned_by.zip(self.holder).is_some_and(|(owned_by, (obj, info))| {
            owned_by.field.is(&info.field)
                && owned_by.owner.and_then(object::referent).is_some_and(|owner| owner.is(obj))
        })
    }

    /// `seen` holds its containers, so that one made on the fly cannot pass its address on.
    fn visit(
        &mut self,
        value: &Bound<'py, PyAny>,
        position: Option<usize>,
        seen: &mut FxHashMap<usize, Bound<'py, PyAny>>,
        depth: u32,
    ) -> PyResult<()> {
        if equality::is_atom(value) || value.is_none() {
            return Ok(());
        }
        if let Some(model) = model_behind(value) {
            self.found.push((model, position.unwrap_or(0)));
            return Ok(());
        }
        let (address, is_own) = (object::address(value), self.is_own(value));
        if depth == 0 || seen.contains_key(&address) || (is_own && !self.own_seen.insert(address)) {
            return Ok(());
        }
        let (items, depth) = match items_of(value) {
            Some(items) => (items, depth - 1),
            None if self.enters_foreign => {
                (foreign_items_of(value)?.unwrap_or_default(), depth.saturating_sub(MAX_DEPTH / MAX_FOREIGN_DEPTH))
            }
            None => return Ok(()),
        };
        if !is_own && !items.is_empty() {
            seen.insert(address, value.clone());
        }
        let per_position = if value.is_instance_of::<PyDict>() { 2 } else { 1 };
        for (index, item) in items.iter().enumerate() {
            let position = position.or(Some(index / per_position));
            if is_own {
                self.visit(item, position, &mut FxHashMap::default(), depth)
            } else {
                self.visit(item, position, seen, depth)
            }?;
        }
        Ok(())
    }
}

/// Each object in a whole value.
pub fn models_in<'py>(
    value: Option<&Bound<'py, PyAny>>,
    holder: Option<(&Bound<'py, PyAny>, &FieldInfo)>,
    trie: &PathTrie,
) -> PyResult<Vec<Found<'py>>> {
    let mut search = Search::new(holder, trie);
    value.map_or(Ok(()), |value| search.add(value, None)).map(|()| search.found)
}
