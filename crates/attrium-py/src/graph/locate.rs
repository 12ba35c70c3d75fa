//! Works out the way from an observed object to one that its paths reach.

use attrium_graph::{Graph, NodeId};
use indexmap::{IndexMap, IndexSet};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyList, PyString, PyTuple};
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::search::{self, items_of};
use super::{equality, record, unlinking};
use crate::ffi::container::entry_from;
use crate::ffi::object;
use crate::schema::Member;
use crate::state::{GRAPH, Link, ModelRef, Payload, State, Subscriber, node};
use crate::support::imports::{MAPPING, SET};
use crate::validate::MAX_DEPTH;

type Any<'py> = Bound<'py, PyAny>;

/// The names, indexes and keys that lead to `name` on the link's object. `None` if it is no longer reached.
pub fn path_to<'py>(link: NodeId, name: &Bound<'py, PyString>) -> PyResult<Option<Any<'py>>> {
    let py = name.py();
    let Some(chain) = GRAPH.with(py, |graph| shortest_chain(graph, link)) else { return Ok(None) };
    let mut path = Vec::new();
    for pair in chain.windows(2) {
        let hop = GRAPH.with(py, |graph| {
            let (parent, child) = (node::link_in(graph, pair[0])?, node::link_in(graph, pair[1])?);
            let (name, _) = parent.children.iter().find(|(_, children)| children.contains(pair[1]))?;
            let objects = object::referent(parent.obj.bind(py)).zip(object::referent(child.obj.bind(py)))?;
            Some((name.bind(py).clone(), objects, child.position))
        });
        let Some((name, (parent, child), position)) = hop else { return Ok(None) };
        let model = ModelRef::require(&parent, "Change.path")?;
        let value = match Member::of(model.schema(), &name) {
            Some(Member::Field(info)) => model.peek(info)?,
            Some(Member::Computed(_)) => Some(record::untracked(py, || parent.getattr(&name))?),
            // A delegate's own path follows, from the same object.
            _ => continue,
        };
        let mut locator = Locator { target: &child, keys: Vec::new(), seen: FxHashSet::default() };
        let found = value.map(|value| locator.find(&value, position, MAX_DEPTH)).transpose()?.flatten();
        let Some(position) = found else { return Ok(None) };
        node::with_link(py, pair[1], |link| link.position = position);
        path.push(name.into_any());
        path.extend(locator.keys.into_iter().rev());
    }
    path.push(name.clone().into_any());
    Ok(Some(PyTuple::new(py, path)?.into_any()))
}

/// Whether the link's object has left the subscriber's tree in a transaction that is still open.
pub fn is_away(py: Python<'_>, subscriber: &Subscriber, link: NodeId) -> bool {
    subscriber.has_departures() && GRAPH.with(py, |graph| shortest_chain(graph, link).is_none())
}

/// The nearest object that is in a transaction, on the way from the link up to the root.
pub fn locked_ancestor(py: Python<'_>, link: NodeId) -> Option<Bound<'_, State>> {
    let (mut met, mut next) = (IndexSet::<_, FxBuildHasher>::from_iter([link]), 0);
    loop {
        let id = *met.get_index(next)?;
        if let Some(state) = unlinking::locked_state(py, id) {
            return Some(state);
        }
        GRAPH.with(py, |graph| met.extend(parents(graph, id)));
        next += 1;
    }
}

fn parents(graph: &Graph<Payload>, link: NodeId) -> impl Iterator<Item = NodeId> {
    node::link_in(graph, link).into_iter().flat_map(|link| link.parents.iter()).map(|(parent, _)| parent)
}

/// The links from the root to this one.
fn shortest_chain(graph: &Graph<Payload>, last: NodeId) -> Option<Vec<NodeId>> {
    // Each link that has been met, with the index of the child that led to it.
    let mut met = IndexMap::<_, usize, FxBuildHasher>::from_iter([(last, 0)]);
    let is_root = |id| node::link_in(graph, id).is_some_and(|link| link.is_root);
    let mut next = 0;
    let mut root = is_root(last).then_some(0);
    while root.is_none() {
        let (id, _) = met.get_index(next)?;
        let id = *id;
        // A parent that the object has left is still listed until that is final.
        let holds = |parent: &Link| parent.children.iter().any(|(_, children)| children.contains(id));
        for parent in parents(graph, id).filter(|parent| node::link_in(graph, *parent).is_some_and(holds)) {
            let entry = met.entry(parent);
            root = root.or(is_root(parent).then(|| entry.index()));
            entry.or_insert(next);
        }
        next += 1;
    }
    let indexes = std::iter::successors(root, |index| (*index != 0).then(|| met[*index]));
    indexes.map(|index| Some(*met.get_index(index)?.0)).collect()
}

struct Locator<'a, 'py> {
    target: &'a Any<'py>,
    /// Innermost first.
    keys: Vec<Any<'py>>,
    seen: FxHashSet<usize>,
}

impl<'py> Locator<'_, 'py> {
    /// The position in `value` of the item that is or holds the target. The search starts at `hint`.
    fn find(&mut self, value: &Any<'py>, hint: usize, depth: u32) -> PyResult<Option<usize>> {
        let py = value.py();
        if value.is(self.target) {
            return Ok(Some(0));
        }
        if equality::is_atom(value) {
            return Ok(None);
        }
        if let Some(model) = search::model_behind(value) {
            return Ok(model.obj().is(self.target).then_some(0));
        }
        if depth == 0 || !self.seen.insert(object::address(value)) {
            return Ok(None);
        }
        let index = |at: usize| PyInt::new(py, at).into_any();
        if let Ok(list) = value.cast::<PyList>() {
            // Outwards, since an insertion or a removal moves the item only a little.
            let hint = hint.min(list.len());
            let outwards = (0..list.len()).flat_map(|step| [Some(hint + step), hint.checked_sub(step + 1)]).flatten();
            let items = outwards.filter(|at| *at < list.len()).filter_map(|at| Some((at, list.get_item(at).ok()?)));
            return self.first(items, |at, _| index(at), depth);
        }
        if let Ok(dict) = value.cast::<PyDict>() {
            let from = |start| std::iter::successors(entry_from(dict, start), |(at, _)| entry_from(dict, at + 1));
            let entries = from(hint).chain(from(0).take_while(|(at, _)| *at < hint));
            let items = entries.flat_map(|(at, [key, item])| [(at, item), (at, key)]);
            return self.first(
                items,
                |at, item| entry_from(dict, at).map_or_else(|| item.clone(), |(_, [key, _])| key),
                depth,
            );
        }
        let items = items_of(value)
            .map_or_else(|| search::foreign_items_of(value), |items| Ok(Some(items)))?
            .unwrap_or_default();
        let (is_mapping, is_set) = (value.is_instance(MAPPING.get(py)?)?, value.is_instance(SET.get(py)?)?);
        // A set has no index, so the member stands for itself.
        let key = |at: usize, item: &Any<'py>| {
            if is_mapping {
                items[at & !1].clone()
            } else if is_set {
                item.clone()
            } else {
                index(at)
            }
        };
        self.first(items.iter().cloned().enumerate(), key, depth)
    }

    fn first(
        &mut self,
        items: impl Iterator<Item = (usize, Any<'py>)>,
        key: impl Fn(usize, &Any<'py>) -> Any<'py>,
        depth: u32,
    ) -> PyResult<Option<usize>> {
        for (at, item) in items {
            if self.find(&item, 0, depth - 1)?.is_some() {
                self.keys.push(key(at, &item));
                return Ok(Some(at));
            }
        }
        Ok(None)
    }
}
