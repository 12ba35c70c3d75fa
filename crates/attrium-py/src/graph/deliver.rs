//! Tells observers, in the order in which the writes happened.
//!
//! A write that an observer makes is reported in the next round, once each
//! observer has heard of the write before it.

use std::cell::RefCell;
use std::sync::Arc;

use indexmap::IndexMap;
use indexmap::map::Entry;
use pyo3::exceptions::{PyBaseExceptionGroup, PyException};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::change::CHANGE;
use super::links::Subscriber;
use super::observe;
use crate::ffi::attached;
use crate::ffi::container::Checked;
use crate::state::{Inner, State};
use crate::support::errors::{ReentryError, dotted};
use crate::support::imports::NUMBER;
use crate::support::missing::{is_missing, missing, or_missing};
use crate::transaction::is_about_unset_field;

/// In how many rounds of one write a single observer may be called.
const MAX_ROUNDS: u32 = 1_000;
/// Stops a loop that widens, long before it has had that many rounds.
const MAX_LATE_CALLS: usize = 1_000_000;
const FIRST_LATE_ROUND: u32 = 10;

thread_local! {
    /// The next round, while this thread is delivering.
    static QUEUE: RefCell<Option<Notifications>> = const { RefCell::new(None) };
}

pub type Notifications = SmallVec<[Notification; 1]>;

pub struct Notification {
    pub watch: Arc<Subscriber>,
    obj: Py<PyAny>,
    name: Py<PyString>,
    pub news: ChangeKind,
}

pub enum ChangeKind {
    /// `mutated` if a container was changed in place too, within one batch.
    Written {
        old: Option<Py<PyAny>>,
        new: Option<Py<PyAny>>,
        mutated: bool,
    },
    Mutated(Py<PyAny>),
    /// A computed value has to be read, and compared with the last one reported.
    Result {
        in_place: bool,
    },
    /// A computed value has to be read, to have something to compare with later.
    FirstResult,
}

impl ChangeKind {
    #[inline]
    pub fn copy(&self, py: Python<'_>) -> Self {
        let copy = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.clone_ref(py));
        match self {
            Self::Written { old, new, mutated } => Self::Written { old: copy(old), new: copy(new), mutated: *mutated },
            Self::Mutated(value) => Self::Mutated(value.clone_ref(py)),
            Self::Result { in_place } => Self::Result { in_place: *in_place },
            Self::FirstResult => Self::FirstResult,
        }
    }

    fn followed_by(self, later: Self) -> Self {
        match (self, later) {
            (Self::Written { old, mutated, .. }, Self::Written { new, .. }) => Self::Written { old, new, mutated },
            (Self::Written { old, new, .. }, Self::Mutated(_)) => Self::Written { old, new, mutated: true },
            (Self::Mutated(old), Self::Written { new, .. }) => Self::Written { old: Some(old), new, mutated: true },
            (Self::Result { in_place: first }, Self::Result { in_place }) => {
                Self::Result { in_place: first || in_place }
            }
            (Self::FirstResult, Self::Result { .. }) => Self::FirstResult,
            (_, later) => later,
        }
    }
}

/// Leaves one notice per observer and attribute, from the first old value to the last new one.
pub fn coalesce(notices: Notifications) -> Notifications {
    if notices.len() < 2 {
        return notices;
    }
    let mut merged = IndexMap::<_, Notification, FxBuildHasher>::default();
    for notice in notices {
        match merged.entry((notice.watch.serial, notice.obj.as_ptr(), notice.name.as_ptr())) {
            Entry::Vacant(vacant) => drop(vacant.insert(notice)),
            Entry::Occupied(mut earlier) => {
                let news = &mut earlier.get_mut().news;
                *news = std::mem::replace(news, ChangeKind::FirstResult).followed_by(notice.news);
            }
        }
    }
    merged.into_values().collect()
}

/// Reads the computed values that observers have just begun to watch.
pub fn read_first_results(py: Python<'_>, notices: Notifications) -> PyResult<()> {
    notices.into_iter().try_for_each(|notice| notice.resolve(py, Echo::Report).map(drop))
}

#[inline]
pub fn dispatch(py: Python<'_>, notices: Notifications) -> PyResult<()> {
    if notices.is_empty() {
        return Ok(());
    }
    let notices = QUEUE.with_borrow_mut(|queue| {
        if let Some(next_round) = queue {
            next_round.extend(notices);
            return None;
        }
        *queue = Some(Notifications::new());
        Some(notices)
    });
    let Some(notices) = notices else { return Ok(()) };
    let mut errors = Vec::new();
    run_round(py, notices, Echo::Report, &mut errors);
    finish(py, errors)
}

/// Runs `call` as the first round of a delivery, unless one is under way.
#[inline]
pub fn as_first_round(py: Python<'_>, call: impl FnOnce() -> PyResult<()>) -> Option<PyResult<()>> {
    QUEUE.with(|queue| {
        if queue.borrow().is_some() {
            return None;
        }
        *queue.borrow_mut() = Some(Notifications::new());
        let outcome = call();
        if outcome.is_ok() && queue.borrow().as_ref().is_none_or(Notifications::is_empty) {
            *queue.borrow_mut() = None;
            return Some(outcome);
        }
        Some(attached(py, |py| finish(py, outcome.err().into_iter().collect())))
    })
}

fn finish(py: Python<'_>, mut errors: Vec<PyErr>) -> PyResult<()> {
    run_later_rounds(py, &mut errors);
    drop(QUEUE.take());
    if errors.len() < 2 {
        return errors.pop().map_or(Ok(()), Err);
    }
    let errors: Vec<_> = errors.into_iter().map(|error| error.into_value(py)).collect();
    Err(PyErr::from_value(py.get_type::<PyBaseExceptionGroup>().call1(("several observers failed", errors))?))
}

fn run_later_rounds(py: Python<'_>, errors: &mut Vec<PyErr>) {
    // By watch: the last round that it was in, and how many.
    let mut seen = FxHashMap::<u64, (u32, u32)>::default();
    let mut late_calls = 0;
    for round in 1.. {
        let next = QUEUE.with_borrow_mut(|queue| queue.as_mut().filter(|next| !next.is_empty()).map(std::mem::take));
        let Some(notices) = next else { return };
        late_calls += if round >= FIRST_LATE_ROUND { notices.len() } else { 0 };
        for notice in &notices {
            let (last, rounds) = seen.entry(notice.watch.serial).or_default();
            *rounds += u32::from(std::mem::replace(last, round) != round);
            if *rounds > MAX_ROUNDS || late_calls > MAX_LATE_CALLS {
                let name = dotted(notice.obj.bind(py), notice.name.bind(py));
                return errors.push(ReentryError::new_err(format!("observers keep changing {name} and do not settle")));
            }
        }
        run_round(py, notices, Echo::Ignore, errors);
    }
}

/// Whether a container that equals the old one is news. From an observer it is not, or two that mirror a list would never settle.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Echo {
    Report,
    Ignore,
}

fn run_round(py: Python<'_>, notices: Notifications, echo: Echo, errors: &mut Vec<PyErr>) {
    // Each result is read before any callback can change what it depends on.
    let mut calls = SmallVec::<[_; 2]>::new();
    for notice in notices {
        let Some(root) = notice.watch.root_from(notice.obj.bind(py)) else { continue };
        let Some(state) = State::of(&root) else { continue };
        let Some(notice) = notice.unless_deferred(&state) else { continue };
        match notice.resolve(py, echo) {
            Ok(call) => calls.extend(call.map(|(watch, change)| (watch, root, state, change))),
            Err(error) => errors.push(error),
        }
    }
    errors.extend(
        calls.iter().filter_map(|(watch, root, state, change)| observe::call(watch, root, state, change).err()),
    );
}

impl Notification {
    #[inline]
    pub fn new(watch: &Arc<Subscriber>, obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>, news: ChangeKind) -> Self {
        Self { watch: watch.clone(), obj: obj.clone().unbind(), name: name.clone().unbind(), news }
    }

    /// Whether the observer's path still reaches the object.
    pub fn is_still_wanted(&self, py: Python<'_>) -> bool {
        State::of(self.obj.bind(py)).is_some_and(|state| {
            state.get().with(py, |state| state.links.keys().any(|(serial, _)| *serial == self.watch.serial))
        })
    }

    /// The observers of an object in a batch hear nothing until it ends.
    #[inline]
    fn unless_deferred(self, root: &Bound<'_, State>) -> Option<Self> {
        let py = root.py();
        let offer = |state: &Bound<'_, State>, notice| {
            state.get().with(py, |state| {
                let Some(hold) = &mut state.hold else { return Some(notice) };
                hold.deferred.push(notice);
                None
            })
        };
        let notice = offer(root, self)?;
        match notice.news {
            ChangeKind::Result { .. } if let Some(own) = State::of(notice.obj.bind(py)) => offer(&own, notice),
            _ => Some(notice),
        }
    }

    /// The `Change` to report, unless it turns out that nothing changed.
    #[inline]
    fn resolve(self, py: Python<'_>, echo: Echo) -> PyResult<Option<(Arc<Subscriber>, Bound<'_, PyAny>)>> {
        let bind = |value: Option<Py<PyAny>>| or_missing(py, value.map(|value| value.into_bound(py)));
        let (old, new, mutated, echo) = match self.news {
            ChangeKind::Written { old, new, mutated } => (bind(old)?, bind(new)?, mutated, echo),
            ChangeKind::Mutated(value) => (value.bind(py).clone(), value.into_bound(py), true, echo),
            ChangeKind::Result { .. } | ChangeKind::FirstResult => {
                let Some((old, new)) = self.read_result(py)? else { return Ok(None) };
                let mutated = matches!(self.news, ChangeKind::Result { in_place: true }) && Checked::of(&new).is_some();
                (old, new, mutated, Echo::Ignore)
            }
        };
        let kind = match () {
            () if mutated && old.is(&new) => intern!(py, "mutate"),
            () if is_same(&old, &new, echo)? => return Ok(None),
            () if is_missing(&new) => intern!(py, "delete"),
            () => intern!(py, "set"),
        };
        let parts = [self.obj.into_bound(py), self.name.into_bound(py).into_any(), old, new, kind.clone().into_any()];
        Ok(Some((self.watch, CHANGE.make(py, parts)?)))
    }

    /// The last result that the observer heard of, and the present one.
    fn read_result<'py>(&self, py: Python<'py>) -> PyResult<Option<(Bound<'py, PyAny>, Bound<'py, PyAny>)>> {
        let is_first = matches!(self.news, ChangeKind::FirstResult);
        let Some(state) = State::of(self.obj.bind(py)) else { return Ok(None) };
        let link = |state: &Inner| {
            state.links.values().position(|link| {
                link.leg.watch.serial == self.watch.serial && link.leg.route.step(self.name.bind(py)).is_some()
            })
        };
        if state.get().with(py, |state| link(state)).is_none() {
            return Ok(None);
        }
        let new = match self.obj.bind(py).getattr(&self.name) {
            Err(error) if (is_first && error.is_instance_of::<PyException>(py)) || is_about_unset_field(py, &error) => {
                missing(py)?
            }
            result => result?,
        };
        let old = state.get().with(py, |state| {
            let at = link(state)?;
            let reported = &mut state.links[at].reported;
            let old = reported.iter().position(|(name, _)| name.is(&self.name)).map(|at| reported.swap_remove(at).1);
            reported.push((self.name.clone_ref(py), new.clone().unbind()));
            old
        });
        Ok(old.filter(|_| !is_first).map(|old| (old.into_bound(py), new)))
    }
}

/// Only types whose `==` is known to mean "no difference" are asked.
#[inline]
fn is_same(old: &Bound<'_, PyAny>, new: &Bound<'_, PyAny>, echo: Echo) -> PyResult<bool> {
    let py = old.py();
    if old.is(new) {
        return Ok(true);
    }
    if let (Ok(old), Ok(new)) = (old.cast_exact::<PyFloat>(), new.cast_exact::<PyFloat>()) {
        return Ok(old
            .value()
            .partial_cmp(&new.value())
            .map_or(old.value().is_nan() && new.value().is_nan(), std::cmp::Ordering::is_eq));
    }
    let is_comparable = |value: &Bound<'_, PyAny>| {
        let is_container = || {
            value.is_instance_of::<PyList>()
                || value.is_instance_of::<PyTuple>()
                || value.is_instance_of::<PyDict>()
                || value.is_instance_of::<PySet>()
                || value.is_instance_of::<PyFrozenSet>()
        };
        PyResult::Ok(match () {
            () if value.is_none() || value.is_instance_of::<PyBool>() => false,
            () if value.is_instance_of::<PyInt>()
                || value.is_instance_of::<PyString>()
                || value.is_instance_of::<PyBytes>() =>
            {
                true
            }
            () if is_container() => echo == Echo::Ignore,
            () => value.get_type().is_subclass(NUMBER.get(py)?)?,
        })
    };
    if !is_comparable(old)? || !is_comparable(new)? {
        return Ok(false);
    }
    old.eq(new).or_else(|error| if error.is_instance_of::<PyException>(py) { Ok(false) } else { Err(error) })
}
