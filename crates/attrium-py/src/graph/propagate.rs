//! Carries a change to everything that watches it. No code of the user's runs here.

use std::sync::atomic::{AtomicU64, Ordering};

use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::SmallVec;

use super::deliver::{ChangeKind, Notification, Notifications};
use super::links::{self, PathCursor};
use crate::state::State;
use crate::support::clock::tick;

static INVALIDATIONS: AtomicU64 = AtomicU64::new(0);

/// How many changes have reached a computed value so far.
pub fn invalidations() -> u64 {
    INVALIDATIONS.load(Ordering::Relaxed)
}

/// A change to what one name of an object holds.
#[derive(Clone, Copy)]
pub struct Event<'a, 'py> {
    pub obj: &'a Bound<'py, PyAny>,
    pub name: &'a Bound<'py, PyString>,
    pub removed: &'a [Py<PyAny>],
    pub added: &'a [Py<PyAny>],
}

/// What a change leaves to be done once it is final, or to be taken back.
#[derive(Default)]
pub struct Invalidation {
    pub notices: Notifications,
    pub dropped: Vec<Dropped>,
    pub reached_a_cache: bool,
    /// Links to values that are gone. While the change can be undone, those of
    /// caches stay, so that a cache is restored only if nothing behind it changed.
    departed: Vec<(PathCursor, Vec<Py<PyAny>>)>,
    stale: Vec<(Py<PyAny>, Py<PyString>)>,
}

pub struct Dropped {
    pub obj: Py<PyAny>,
    pub computed: u64,
    pub value: Py<PyAny>,
    pub filled_at: u64,
}

/// Whether a name is a field, which `*` matches, or a computed value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Field,
    Computed,
}

impl Invalidation {
    /// `news` is what observers of the field are told, if anything.
    #[inline]
    pub fn of_write(event: Event<'_, '_>, state: &Bound<'_, State>, news: Option<&ChangeKind>) -> Self {
        let mut effects = Self::default();
        effects.visit(event, state, Source::Field, news);
        if !effects.stale.is_empty() || !effects.departed.is_empty() {
            effects.drop_stale_caches(state.py(), matches!(news, Some(ChangeKind::Mutated(_))));
        }
        effects
    }

    pub fn of_dropping(obj: &Bound<'_, PyAny>, computed: &Bound<'_, PyString>) -> Self {
        let mut effects = Self { stale: vec![(obj.clone().unbind(), computed.clone().unbind())], ..Self::default() };
        effects.drop_stale_caches(obj.py(), false);
        effects
    }

    fn visit(&mut self, event: Event<'_, '_>, state: &Bound<'_, State>, source: Source, news: Option<&ChangeKind>) {
        let Event { obj, name, removed, added } = event;
        let py = obj.py();
        let mut onward = SmallVec::<[PathCursor; 2]>::new();
        let mut has_dead_links = false;
        let first_notice = self.notices.len();
        state.get().with(py, |state| {
            for PathCursor { watch, route } in state.links.values().map(|link| &link.leg) {
                let step = route.step(name);
                if step.is_none() && !(route.has_star() && (source == Source::Field || watch.cache.is_some())) {
                    continue;
                }
                let Some(root) = watch.root_from(obj) else {
                    has_dead_links = true;
                    continue;
                };
                onward.extend(
                    step.and_then(|step| step.next.clone()).map(|route| PathCursor { watch: watch.clone(), route }),
                );
                match (&watch.cache, news) {
                    (Some(cache), _) => self.stale.push((root.unbind(), cache.clone_ref(py))),
                    (None, Some(news)) => self.notices.push(Notification::new(watch, obj, name, news.copy(py))),
                    (None, None) => {}
                }
            }
        });
        if self.notices.len() > first_notice + 1 {
            // In the order of subscription, and once each however many routes lead here.
            let mut fresh: Vec<_> = self.notices.drain(first_notice..).collect();
            fresh.sort_by_key(|notice| notice.watch.serial);
            fresh.dedup_by_key(|notice| notice.watch.serial);
            self.notices.extend(fresh);
        }
        // Each link is laid before any is taken up, so one that is in both sets survives.
        for leg in onward {
            links::attach(&leg, added.iter().map(|value| value.bind(py)), &mut self.notices);
            if !removed.is_empty() {
                self.departed.push((leg, removed.iter().map(|value| value.clone_ref(py)).collect()));
            }
        }
        if has_dead_links {
            links::sweep(state, obj);
        }
    }

    /// A loop rather than recursion, since computed values can form long chains.
    fn drop_stale_caches(&mut self, py: Python<'_>, in_place: bool) {
        let now = tick();
        let mut next = 0;
        while let Some((obj, name)) =
            self.stale.get(next).map(|(obj, name)| (obj.bind(py).clone(), name.bind(py).clone()))
        {
            next += 1;
            let Some(state) = State::of(&obj) else { continue };
            let (mut is_first_hit, mut removed) = (false, Vec::new());
            state.get().with(py, |state| {
                for cache in state.caches.iter_mut().filter(|cache| cache.name.is(&name) && cache.stale_at != now) {
                    (is_first_hit, cache.stale_at) = (true, now);
                    if let Some(value) = cache.value.take() {
                        removed.push(value.clone_ref(py));
                        self.dropped.push(Dropped {
                            obj: obj.clone().unbind(),
                            computed: cache.computed,
                            value,
                            filled_at: cache.filled_at,
                        });
                    }
                }
            });
            if is_first_hit {
                self.reached_a_cache = true;
                let event = Event { obj: &obj, name: &name, removed: &removed, added: &[] };
                self.visit(event, &state, Source::Computed, Some(&ChangeKind::Result { in_place }));
            }
        }
        INVALIDATIONS.store(invalidations() + u64::from(self.reached_a_cache), Ordering::Relaxed);
        for (leg, values) in self.departed.extract_if(.., |(leg, _)| leg.watch.cache.is_none()) {
            links::detach(&leg, values.iter().map(|value| value.bind(py)));
        }
    }

    /// For a change that can no longer be undone.
    #[inline]
    pub fn settle(&mut self, py: Python<'_>) -> Notifications {
        for (leg, values) in &self.departed {
            links::detach(leg, values.iter().map(|value| value.bind(py)));
        }
        self.departed.clear();
        std::mem::take(&mut self.notices)
    }

    /// Takes up the links of empty caches that are cheap to lay again, so that
    /// further writes take the fast path until the value is next read.
    #[inline]
    pub fn disarm(&self, py: Python<'_>) {
        for (obj, name) in self.stale.iter().rev() {
            let Some(state) = State::of(obj.bind(py)) else { continue };
            let watch = state.get().with(py, |state| {
                let is_named = state.links.values().any(|link| link.leg.route.step(name.bind(py)).is_some());
                let mut unused =
                    state.caches.iter_mut().filter(|cache| !is_named && cache.name.is(name) && cache.is_armed);
                let cache = unused.find(|cache| cache.value.is_none() && cache.computing.is_none())?;
                let watch = cache.watch.clone().filter(|watch| watch.route.is_shallow())?;
                cache.is_armed = false;
                Some(watch)
            });
            if let Some(watch) = watch {
                links::detach(&PathCursor::first(&watch), [obj.bind(py)]);
            }
        }
    }
}

/// Keeps a computed value, and extends each path that goes through it.
pub fn fill_cache(state: &Bound<'_, State>, computed: u64, value: &Bound<'_, PyAny>, filled_at: u64) -> Notifications {
    let py = value.py();
    let onward = state.get().with(py, |state| {
        let cache = state.cache(computed).filter(|cache| cache.value.is_none())?;
        (cache.value, cache.filled_at) = (Some(value.clone().unbind()), filled_at);
        let name = cache.name.bind(py).clone();
        let onward = |leg: &PathCursor| Some(leg.then(leg.route.step(&name)?.next.as_ref()?));
        Some(state.links.values().filter_map(|link| onward(&link.leg)).collect::<Vec<_>>())
    });
    let mut notices = Notifications::new();
    for leg in onward.iter().flatten() {
        links::attach(leg, [value], &mut notices);
    }
    notices
}
