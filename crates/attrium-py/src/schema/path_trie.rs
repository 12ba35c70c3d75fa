//! Dotted paths, merged into a tree.

use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::class_schema::{FieldInfo, Schema, Storage};
use super::delegate::Delegate;
use crate::ffi::GilCell;
use crate::support::errors::{DefinitionError, brief};

/// How many names a path may have.
pub const MAX_STEPS: usize = 32;

/// The names that matter on one object, each with what matters on the objects behind it.
pub struct PathTrie {
    pub steps: Vec<Step>,
    pub wildcard: Wildcard,
}

/// Whether a path ends in `*` or `**`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wildcard {
    None,
    /// `*`: each field of the object.
    Fields,
    /// `**`: those, and the fields of each object that they lead to.
    Tree,
}

/// One name of a path.
pub struct Step {
    /// Interned.
    pub name: Py<PyString>,
    pub next: Option<Arc<PathTrie>>,
    /// How many delegates were expanded on the way here.
    detours: usize,
    /// This step spelled out for each delegate that it has met. Links go by a trie's address, so they are kept.
    expansions: GilCell<Vec<(u64, Arc<PathTrie>)>>,
}

impl Wildcard {
    fn of(name: &str) -> Self {
        match name {
            "*" => Self::Fields,
            "**" => Self::Tree,
            _ => Self::None,
        }
    }
}

impl Step {
    fn new(name: Py<PyString>, next: Option<Arc<PathTrie>>, detours: usize) -> Self {
        Self { name, next, detours, expansions: GilCell::default() }
    }

    /// The trie that the step stands for where its name is a delegate. `None` in a chain too long to be read.
    pub fn through(&self, delegate: &Bound<'_, Delegate>) -> Option<Arc<PathTrie>> {
        const MAX_DETOURS: usize = 1_000;
        let (py, delegate) = (delegate.py(), delegate.get());
        self.expansions.with(py, |known| {
            if let Some((_, trie)) = known.iter().find(|(serial, _)| *serial == delegate.serial) {
                return Some(trie.clone());
            }
            let prepend = |next, name: &Py<PyString>| {
                let step = Self::new(name.clone_ref(py), next, self.detours + 1);
                Some(Arc::new(PathTrie { steps: vec![step], wildcard: Wildcard::None }))
            };
            let trie =
                (self.detours < MAX_DETOURS).then(|| delegate.full_path().rev().fold(self.next.clone(), prepend))??;
            known.push((delegate.serial, trie.clone()));
            Some(trie)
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
            if names.contains(&"") || names[..names.len() - 1].iter().any(|name| Wildcard::of(name) != Wildcard::None) {
                return Err(wrong("it must be names joined by dots, and only the last may be * or **"));
            }
            split.push(names);
        }
        Ok(Self::merge(py, split.iter().map(Vec::as_slice)))
    }

    /// `**` alone. There is only one, so that a walk knows when it comes back to an object.
    pub fn whole_tree() -> &'static Arc<Self> {
        static WHOLE_TREE: OnceLock<Arc<PathTrie>> = OnceLock::new();
        WHOLE_TREE.get_or_init(|| Arc::new(Self { steps: Vec::new(), wildcard: Wildcard::Tree }))
    }

    fn merge<'a>(py: Python<'_>, paths: impl Iterator<Item = &'a [&'a str]>) -> Arc<Self> {
        let mut by_first = IndexMap::<_, Vec<_>>::new();
        let mut wildcard = Wildcard::None;
        for (first, rest) in paths.filter_map(<[_]>::split_first) {
            match Wildcard::of(first) {
                Wildcard::None => by_first.entry(*first).or_default().extend((!rest.is_empty()).then_some(rest)),
                found => wildcard = wildcard.max(found),
            }
        }
        if by_first.is_empty() && wildcard == Wildcard::Tree {
            return Self::whole_tree().clone();
        }
        let step = |(name, rests): (&str, Vec<_>)| {
            let next = (!rests.is_empty()).then(|| Self::merge(py, rests.into_iter()));
            Step::new(PyString::intern(py, name).unbind(), next, 0)
        };
        Arc::new(Self { steps: by_first.into_iter().map(step).collect(), wildcard })
    }

    /// The step for exactly this interned name.
    #[inline]
    pub fn step(&self, name: &Bound<'_, PyString>) -> Option<&Step> {
        self.steps.iter().find(|step| step.name.is(name))
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty() && self.wildcard == Wildcard::None
    }

    #[inline]
    pub fn is_whole_tree(&self) -> bool {
        self.steps.is_empty() && self.wildcard == Wildcard::Tree
    }

    /// The fields of the class that the paths may go on through.
    pub fn fields_to_follow<'a>(&'a self, py: Python<'a>, schema: &'a Schema) -> impl Iterator<Item = &'a FieldInfo> {
        let (named, all) =
            if self.wildcard == Wildcard::Tree { (&[][..], &schema.fields[..]) } else { (&self.steps[..], &[][..]) };
        named
            .iter()
            .filter(|step| step.next.is_some())
            .filter_map(move |step| schema.find(step.name.bind(py)))
            .chain(all)
    }

    /// The tries that apply to the objects in a field. `**` does not follow a weak field, which is no part of a tree.
    #[inline]
    pub fn onward(&self, py: Python<'_>, info: &FieldInfo) -> impl Iterator<Item = &Arc<Self>> {
        let named = self.step(info.name.bind(py)).and_then(|step| step.next.as_ref());
        let all = (self.wildcard == Wildcard::Tree && !info.field.get().options().weak).then(Self::whole_tree);
        // No path goes on through a store.
        let is_held = info.storage != Storage::Store;
        named.into_iter().chain(all).filter(move |_| is_held)
    }
}
