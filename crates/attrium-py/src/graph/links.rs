//! Keeps an observer's links on exactly the objects that its paths reach, as the fields on the way change.

use std::sync::Arc;

use attrium_graph::{NodeId, Role};
use indexmap::IndexSet;
use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::SmallVec;

use super::search::{self, Found, Search};
use super::{evaluate, unlinking};
use crate::containers::{Edit, Span};
use crate::schema::{FieldInfo, Member, PathTrie, Wildcard};
use crate::state::{
    GRAPH, Link, LinkCounts, ModelRef, Notification, Notifications, Payload, State, Subscriber, node, weak_reference,
};
use crate::support::clock::tick;

/// A link, and the name in it whose value holds the objects in question.
type Parent<'py> = (NodeId, Bound<'py, PyString>);

/// Objects that a trie applies to, and that have yet to be linked.
struct Pending<'py> {
    trie: Arc<PathTrie>,
    parent: Option<Parent<'py>>,
    models: Vec<Found<'py>>,
}

/// Links the subscriber to the observed object and to everything that its paths reach from there.
pub fn attach_root(
    subscriber: &Arc<Subscriber>,
    trie: &Arc<PathTrie>,
    model: &ModelRef<'_>,
    out: &mut Notifications,
) -> PyResult<()> {
    attach(subscriber, vec![Pending { trie: trie.clone(), parent: None, models: vec![(model.clone(), 0)] }], out)
}

/// An object that cannot be watched does not stop the others, so that undoing the write finds the counts that it expects.
fn attach(subscriber: &Arc<Subscriber>, mut work: Vec<Pending<'_>>, out: &mut Notifications) -> PyResult<()> {
    let mut outcome = Ok(());
    while let Some(Pending { trie, parent, models }) = work.pop() {
        for (model, position) in models {
            let watched = weak_reference(model.obj()).and_then(|obj| Ok((obj, State::ensure(model.obj())?)));
            let Ok((obj, state)) = watched else {
                outcome = outcome.and(watched.map(drop));
                continue;
            };
            let (py, key) = (model.py(), (Arc::as_ptr(&trie).addr(), state.get().serial));
            // Allocating can run code that cancels the observer, or removes the parent.
            if parent.as_ref().is_some_and(|(parent, _)| node::with_link(py, *parent, |_| ()).is_none()) {
                break;
            }
            let mut is_new = false;
            let new = || {
                is_new = true;
                let link = Link {
                    subscriber: subscriber.clone(),
                    trie: trie.clone(),
                    key,
                    obj: obj.clone().unbind(),
                    is_root: parent.is_none(),
                    parents: LinkCounts::default(),
                    children: SmallVec::new(),
                    position,
                    made_at: tick(),
                };
                GRAPH.with(py, |graph| graph.add(Role::Listener, Payload::Link(Box::new(link))))
            };
            let Some(link) = subscriber.links.with(py, |links| Some(*links.as_mut()?.entry(key).or_insert_with(new)))
            else {
                return outcome;
            };
            if let Some(parent) = &parent {
                connect(parent, link, position);
            }
            if is_new {
                outcome = outcome.and(listen(subscriber, link, &trie, &model, &mut work, out));
            }
        }
    }
    outcome
}

fn connect((parent, name): &Parent<'_>, child: NodeId, position: usize) {
    node::with_link(name.py(), *parent, |link| {
        let known = link.children.iter().position(|(own, _)| own.is(name));
        link.children.extend(known.is_none().then(|| (name.clone().unbind(), LinkCounts::default())));
        let at = known.unwrap_or(link.children.len() - 1);
        link.children[at].1.add(child);
    });
    node::with_link(name.py(), child, |link| {
        link.parents.add(*parent);
        link.position = position;
    });
}

/// Gives the link an edge from each name of its trie, and queues the objects that the trie goes on to.
fn listen<'py>(
    subscriber: &Arc<Subscriber>,
    link: NodeId,
    trie: &PathTrie,
    model: &ModelRef<'py>,
    work: &mut Vec<Pending<'py>>,
    out: &mut Notifications,
) -> PyResult<()> {
    let (py, state) = (model.py(), State::ensure(model.obj())?);
    let mut sources: SmallVec<[NodeId; 4]> =
        (trie.wildcard != Wildcard::None).then(|| state.get().any_node(py)).into_iter().collect();
    for step in &trie.steps {
        let name = step.name.bind(py);
        match Member::of(model.schema(), name) {
            Some(Member::Field(_)) => sources.push(state.get().field_node(name)),
            Some(Member::Computed(computed)) => {
                let node = evaluate::cache_node(&computed, model.obj(), &state)?;
                sources.push(node);
                // Reading it gives the observer a result to compare with, and the path something to go on through.
                out.push(Notification::Computed { subscriber: subscriber.clone(), node, is_silent: false });
            }
            Some(Member::Delegate(delegate)) => work.extend(step.through(&delegate).map(|trie| Pending {
                trie,
                parent: Some((link, name.clone())),
                models: vec![(model.clone(), 0)],
            })),
            Some(Member::Constant) | None => {}
        }
    }
    GRAPH.with(py, |graph| {
        graph.begin_run(link);
        sources.iter().for_each(|source| graph.read(link, *source));
        graph.finish_run(link);
    });
    for info in trie.fields_to_follow(py, model.schema()) {
        queue_value(link, trie, model, info, work)?;
    }
    Ok(())
}

fn queue_value<'py>(
    link: NodeId,
    trie: &PathTrie,
    model: &ModelRef<'py>,
    info: &FieldInfo,
    work: &mut Vec<Pending<'py>>,
) -> PyResult<()> {
    let (py, value) = (model.py(), model.peek(info)?);
    for next in trie.onward(py, info) {
        let models = search::models_in(value.as_ref(), Some((model.obj(), info)), next)?;
        if !models.is_empty() {
            work.push(Pending { trie: next.clone(), parent: Some((link, info.name.bind(py).clone())), models });
        }
    }
    Ok(())
}

fn parts_of(py: Python<'_>, link: NodeId) -> Option<(Arc<Subscriber>, Arc<PathTrie>)> {
    node::with_link(py, link, |link| (link.subscriber.clone(), link.trie.clone()))
}

/// Puts what `queue` finds in the place of the link's children under `name`, or of all its children.
///
/// The new links are attached before the old are detached, so that an object in both sets keeps its link.
fn replace_children<'py>(
    py: Python<'py>,
    link: NodeId,
    name: Option<&Bound<'py, PyString>>,
    out: &mut Notifications,
    queue: impl FnOnce(&Arc<Subscriber>, &PathTrie, &mut Vec<Pending<'py>>, &mut Notifications) -> PyResult<()>,
) -> PyResult<()> {
    let Some((subscriber, trie)) = parts_of(py, link) else { return Ok(()) };
    let old = node::with_link(py, link, |link| {
        let named = link.children.iter_mut().filter(|(own, _)| name.is_none_or(|name| own.is(name)));
        named.map(|(_, children)| std::mem::take(children)).collect::<SmallVec<[_; 1]>>()
    });
    let mut work = Vec::new();
    let outcome = queue(&subscriber, &trie, &mut work, out).and_then(|()| attach(&subscriber, work, out));
    unlinking::detach(py, &subscriber, link, old.iter().flatten().flat_map(LinkCounts::iter).collect());
    outcome
}

/// After the field has been given another value, or has changed in a way that no edit describes.
pub fn relink_field(link: NodeId, model: &ModelRef<'_>, info: &FieldInfo, out: &mut Notifications) -> PyResult<()> {
    let name = info.name.bind(model.py());
    replace_children(model.py(), link, Some(name), out, |_, trie, work, _| queue_value(link, trie, model, info, work))
}

/// After a computed value that the link listens to has been read.
pub fn relink_result<'py>(
    link: NodeId,
    name: &Bound<'py, PyString>,
    result: &Bound<'py, PyAny>,
    out: &mut Notifications,
) -> PyResult<()> {
    replace_children(name.py(), link, Some(name), out, |_, trie, work, _| {
        if let Some(next) = trie.step(name).and_then(|step| step.next.as_ref()) {
            let models = search::models_in(Some(result), None, next)?;
            work.push(Pending { trie: next.clone(), parent: Some((link, name.clone())), models });
        }
        Ok(())
    })
}

/// After the object has changed its class, so that each name may stand for something else.
pub fn relink_object(model: &ModelRef<'_>, out: &mut Notifications) -> PyResult<()> {
    let (py, Some(state)) = (model.py(), model.state()) else { return Ok(()) };
    let readers: IndexSet<_> = state.get().with(py, |state| {
        GRAPH.with(py, |graph| state.readable_nodes().flat_map(|node| graph.readers(node)).collect())
    });
    readers.into_iter().try_for_each(|link| {
        replace_children(py, link, None, out, |subscriber, trie, work, out| {
            listen(subscriber, link, trie, model, work, out)
        })
    })
}

/// After `added` has come into one of the field's containers and `removed` has left it. It looks at nothing else.
pub fn relink_items(
    link: NodeId,
    model: &ModelRef<'_>,
    info: &FieldInfo,
    edit: &Edit,
    [removed, added]: [&[Py<PyAny>]; 2],
    out: &mut Notifications,
) -> PyResult<()> {
    let (py, name) = (model.py(), info.name.bind(model.py()));
    let Some((subscriber, trie)) = parts_of(py, link) else { return Ok(()) };
    let (container, value) = (edit.container.bind(py), model.peek(info)?);
    let start = if let Span::From(start) = edit.span { start } else { container.len()?.saturating_sub(1) };
    let mut outcome = Ok(());
    for next in trie.onward(py, info) {
        let find = |items: &[Py<PyAny>]| {
            let mut search = Search::new(Some((model.obj(), info)), next);
            value.iter().chain([container]).for_each(|own| search.skip(own));
            (start..).zip(items).try_for_each(|(at, item)| search.add(item.bind(py), Some(at))).map(|()| search.found)
        };
        let arrivals = Pending { trie: next.clone(), parent: Some((link, name.clone())), models: find(added)? };
        outcome = outcome.and(attach(&subscriber, vec![arrivals], out));
        let mut departed = Vec::new();
        for state in find(removed)?.iter().filter_map(|(model, _)| model.state()) {
            let key = (Arc::as_ptr(next).addr(), state.get().serial);
            let Some(child) = subscriber.links.with(py, |links| links.as_ref()?.get(&key).copied()) else { continue };
            let was_child = node::with_link(py, link, |link| {
                link.children.iter_mut().any(|(own, children)| own.is(name) && children.remove(child, 1))
            });
            departed.extend((was_child == Some(true)).then_some((child, 1)));
        }
        unlinking::detach(py, &subscriber, link, departed);
    }
    outcome
}
