//! Lays a watch's links along its route, and takes them up again.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFrozenSet, PyList, PySet, PyString, PyTuple, PyWeakrefReference};
use rustc_hash::FxHashSet;

use super::deliver::{ChangeKind, Notification, Notifications};
use crate::containers::ownership;
use crate::ffi::container::Checked;
use crate::ffi::object;
use crate::ffi::proxy::Proxy;
use crate::schema::{Member, PathTrie, Storage};
use crate::state::{ModelRef, State};
use crate::support::clock::tick;
use crate::validate::MAX_DEPTH;

/// One computed value's or observer's interest in a route. It holds nothing that could form a cycle.
pub struct Subscriber {
    pub serial: u64,
    root: Py<PyWeakrefReference>,
    root_address: usize,
    pub route: Arc<PathTrie>,
    /// The computed value that a hit makes stale, or `None` for an observer.
    pub cache: Option<Py<PyString>>,
}

impl Subscriber {
    pub fn new(root: &Bound<'_, PyAny>, route: &Arc<PathTrie>, cache: Option<Py<PyString>>) -> PyResult<Arc<Self>> {
        let weak = PyWeakrefReference::new(root)?.unbind();
        Ok(Arc::new(Self {
            serial: tick(),
            root: weak,
            root_address: object::address(root),
            route: route.clone(),
            cache,
        }))
    }

    pub fn root<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        object::referent(self.root.bind(py))
    }

    #[inline]
    pub fn starts_at(&self, obj: &Bound<'_, PyAny>) -> bool {
        object::address(obj) == self.root_address
    }

    /// The root, for a link on `obj`. The collector clears weak references before it runs `__del__`, which may still write.
    #[inline]
    pub fn root_from<'py>(&self, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        if self.starts_at(obj) { Some(obj.clone()) } else { self.root(obj.py()) }
    }
}

/// A watch, and the part of its route that starts at some object.
#[derive(Clone)]
pub struct PathCursor {
    pub watch: Arc<Subscriber>,
    pub route: Arc<PathTrie>,
}

pub type LinkKey = (u64, usize);

impl PathCursor {
    pub fn first(watch: &Arc<Subscriber>) -> Self {
        Self { watch: watch.clone(), route: watch.route.clone() }
    }

    pub fn then(&self, route: &Arc<PathTrie>) -> Self {
        Self { watch: self.watch.clone(), route: route.clone() }
    }

    fn key(&self) -> LinkKey {
        (self.watch.serial, Arc::as_ptr(&self.route).addr())
    }
}

pub struct Link {
    pub leg: PathCursor,
    /// In how many ways the watch reaches the object.
    count: usize,
    /// For an observer, the result that it last heard of for each computed value.
    pub reported: Vec<(Py<PyString>, Py<PyAny>)>,
}

type Work<'py> = Vec<(PathCursor, ModelRef<'py>)>;

/// Links `leg` to each object in `values`. An observer gets a notice for each computed value that it has to read first.
pub fn attach<'a, 'py: 'a>(
    leg: &PathCursor,
    values: impl IntoIterator<Item = &'a Bound<'py, PyAny>>,
    notices: &mut Notifications,
) {
    let mut work = Work::new();
    values.into_iter().for_each(|value| find_models(leg, value, &mut work));
    while let Some((leg, model)) = work.pop() {
        let Ok(state) = State::ensure(model.obj()) else { continue };
        if !add_link(&state, model.obj(), &leg) {
            continue;
        }
        follow(&leg, &model, &state, &mut work);
        for name in leg.route.steps.iter().filter_map(|step| step.name.as_ref()) {
            let Some(Member::Computed(computed)) = Member::of(model.schema(), name.bind(model.py())) else {
                continue;
            };
            if let Ok(Some(watch)) = computed.get().arm(model.obj(), &state) {
                find_models(&PathCursor::first(&watch), model.obj(), &mut work);
            }
            if leg.watch.cache.is_none() {
                notices.push(Notification::new(
                    &leg.watch,
                    model.obj(),
                    name.bind(model.py()),
                    ChangeKind::FirstResult,
                ));
            }
        }
    }
}

pub fn detach<'a, 'py: 'a>(leg: &PathCursor, values: impl IntoIterator<Item = &'a Bound<'py, PyAny>>) {
    let mut work = Work::new();
    values.into_iter().for_each(|value| find_models(leg, value, &mut work));
    // Released last, since releasing a reported value can run code.
    let mut removed = Vec::new();
    while let Some((leg, model)) = work.pop() {
        let Some(state) = model.state() else { continue };
        let link = state.get().with(model.py(), |state| {
            let link = state.links.get_mut(&leg.key())?;
            link.count -= 1;
            if link.count == 0 { state.links.swap_remove(&leg.key()) } else { None }
        });
        if let Some(link) = link {
            removed.push(link);
            follow(&leg, &model, &state, &mut work);
        }
    }
}

/// Whether the link is new.
fn add_link(state: &Bound<'_, State>, obj: &Bound<'_, PyAny>, leg: &PathCursor) -> bool {
    const FEW: usize = 8;
    let (is_new, is_crowded) = state.get().with(obj.py(), |state| {
        let link =
            state.links.entry(leg.key()).or_insert_with(|| Link { leg: leg.clone(), count: 0, reported: Vec::new() });
        link.count += 1;
        (link.count == 1, state.links.len() > state.sweep_at.max(FEW))
    });
    if is_crowded {
        sweep(state, obj);
    }
    is_new
}

/// Removes the links of watchers that have died.
pub fn sweep(state: &Bound<'_, State>, obj: &Bound<'_, PyAny>) {
    state.get().with(obj.py(), |state| {
        let dead: Vec<_> = state.links.extract_if(.., |_, link| link.leg.watch.root_from(obj).is_none()).collect();
        state.sweep_at = state.links.len() * 2;
        dead
    });
}

/// Queues the objects that the leg reaches next.
fn follow<'py>(leg: &PathCursor, model: &ModelRef<'py>, state: &Bound<'py, State>, work: &mut Work<'py>) {
    let py = model.py();
    for step in &leg.route.steps {
        let Some(name) = &step.name else { continue };
        let member = Member::of(model.schema(), name.bind(py));
        if let Some(Member::Delegate(delegate)) = &member
            && let Some(route) = step.through(delegate)
        {
            find_models(&leg.then(&route), model.obj(), work);
        }
        let Some(next) = &step.next else { continue };
        let values = match member {
            Some(Member::Field(info)) if info.storage != Storage::Store => {
                model.peek(info).into_iter().flatten().collect()
            }
            Some(Member::Computed(_)) => state.get().with(py, |state| {
                let named = state.caches.iter().filter(|cache| cache.name.is(name));
                named.filter_map(|cache| Some(cache.value.as_ref()?.bind(py).clone())).collect()
            }),
            _ => Vec::new(),
        };
        for value in values {
            find_models(&leg.then(next), &value, work);
        }
    }
}

/// `value` itself if it has fields, or else each such object in it. A proxy stands for its target.
fn find_models<'py>(leg: &PathCursor, value: &Bound<'py, PyAny>, work: &mut Work<'py>) {
    search(leg, value, &mut FxHashSet::default(), MAX_DEPTH, work);
}

/// Each container is searched once, so that cycles and shared parts cost nothing. One that is shared counts
/// as often as it occurs only directly in a checked container, where occurrences come and go one by one.
fn search<'py>(
    leg: &PathCursor,
    value: &Bound<'py, PyAny>,
    seen: &mut FxHashSet<usize>,
    depth: u32,
    work: &mut Work<'py>,
) {
    let model = ModelRef::of(value).ok().flatten();
    if let Some(model) = model.or_else(|| ModelRef::of(&Proxy::held_behind(Proxy::of(value)?.object())).ok()?) {
        return work.push((leg.clone(), model));
    }
    let is_checked = Checked::of(value).is_some();
    let items: Vec<_> = if depth == 0 || seen.contains(&object::address(value)) {
        return;
    } else if let Ok(list) = value.cast::<PyList>() {
        list.iter().collect()
    } else if let Ok(tuple) = value.cast::<PyTuple>() {
        tuple.iter().collect()
    } else if let Ok(dict) = value.cast::<PyDict>() {
        dict.iter().flat_map(<[_; 2]>::from).collect()
    } else if is_checked || value.is_exact_instance_of::<PySet>() || value.is_exact_instance_of::<PyFrozenSet>() {
        value.try_iter().into_iter().flatten().map_while(Result::ok).collect()
    } else {
        return;
    };
    let is_outermost = seen.is_empty();
    for item in &items {
        if is_checked && is_outermost {
            seen.clear();
        }
        // A container that the validator has copied cannot lead back here, and counts its own items in the same way.
        if !(is_checked && is_outermost && is_part_of(item, value)) {
            seen.insert(object::address(value));
        }
        search(leg, item, seen, depth - 1, work);
    }
}

fn is_part_of(item: &Bound<'_, PyAny>, container: &Bound<'_, PyAny>) -> bool {
    Checked::of(item).is_some() && Checked::of(container).is_some_and(ownership::may_nest) && !item.is(container)
}
