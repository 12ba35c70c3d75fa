//! Dotted paths, merged into a tree.

use std::sync::Arc;

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::delegate::Delegate;
use crate::ffi::GilCell;
use crate::support::errors::{DefinitionError, brief};

/// How many names a path may have.
pub const MAX_STEPS: usize = 32;

/// The names that matter on one object, each with what matters on the objects behind it.
pub struct PathTrie {
    pub steps: Vec<Step>,
}

pub struct Step {
    /// Interned. `None` is `*`.
    pub name: Option<Py<PyString>>,
    pub next: Option<Arc<PathTrie>>,
    /// How many delegates were expanded on the way here.
    detours: usize,
    /// This step spelled out for each delegate that it has met. Links go by a route's address, so they are kept.
    expansions: GilCell<Vec<(u64, Arc<PathTrie>)>>,
}

impl Step {
    fn new(name: Option<Py<PyString>>, next: Option<Arc<PathTrie>>, detours: usize) -> Self {
        Self { name, next, detours, expansions: GilCell::default() }
    }

    /// The route that the step stands for where its name is a delegate. `None` in a chain too long to be read.
    pub fn through(&self, delegate: &Bound<'_, Delegate>) -> Option<Arc<PathTrie>> {
        const MAX_DETOURS: usize = 1_000;
        let (py, delegate) = (delegate.py(), delegate.get());
        self.expansions.with(py, |known| {
            if let Some((_, route)) = known.iter().find(|(serial, _)| *serial == delegate.serial) {
                return Some(route.clone());
            }
            let prepend = |next, name: &Py<PyString>| {
                Some(Arc::new(PathTrie { steps: vec![Self::new(Some(name.clone_ref(py)), next, self.detours + 1)] }))
            };
            let route =
                (self.detours < MAX_DETOURS).then(|| delegate.full_path().rev().fold(self.next.clone(), prepend))??;
            known.push((delegate.serial, route.clone()));
            Some(route)
        })
    }
}

impl PathTrie {
    pub fn parse(py: Python<'_>, paths: &[Bound<'_, PyAny>]) -> PyResult<Arc<Self>> {
        let mut split = Vec::new();
        for path in paths {
            let wrong = |why: &str| DefinitionError::new_err(format!("{} is not a path: {why}", brief(path)));
            let text = path.cast::<PyString>().map_err(|_| wrong("it must be a str"))?.to_str()?;
            let names: Vec<_> = text.split('.').take(MAX_STEPS + 1).collect();
            if names.len() > MAX_STEPS {
                return Err(wrong(&format!("it has more than {MAX_STEPS} names")));
            }
            if names.contains(&"") || names[..names.len() - 1].contains(&"*") {
                return Err(wrong("it must be names joined by dots, and only the last may be *"));
            }
            split.push(names);
        }
        Ok(Self::merge(py, split.iter().map(Vec::as_slice)))
    }

    pub fn every_field() -> Arc<Self> {
        Arc::new(Self { steps: vec![Step::new(None, None, 0)] })
    }

    fn merge<'a>(py: Python<'_>, paths: impl Iterator<Item = &'a [&'a str]>) -> Arc<Self> {
        let mut by_first = IndexMap::<_, Vec<_>>::new();
        for (first, rest) in paths.filter_map(<[_]>::split_first) {
            by_first.entry(*first).or_default().extend((!rest.is_empty()).then_some(rest));
        }
        let step = |(name, rests): (&str, Vec<_>)| {
            let next = (!rests.is_empty()).then(|| Self::merge(py, rests.into_iter()));
            Step::new((name != "*").then(|| PyString::intern(py, name).unbind()), next, 0)
        };
        Arc::new(Self { steps: by_first.into_iter().map(step).collect() })
    }

    /// The step for exactly this interned name.
    #[inline]
    pub fn step(&self, name: &Bound<'_, PyString>) -> Option<&Step> {
        self.steps.iter().find(|step| step.name.as_ref().is_some_and(|own| own.is(name)))
    }

    #[inline]
    pub fn has_star(&self) -> bool {
        self.steps.iter().any(|step| step.name.is_none())
    }

    /// Whether it stays on the first object.
    pub fn is_shallow(&self) -> bool {
        self.steps.iter().all(|step| step.next.is_none())
    }
}
