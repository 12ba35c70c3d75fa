//! The variables of one scope, with a journal so that branches can be tried and merged.

use rustc_hash::FxHashMap;

use crate::term::{Kind, Name, Term};

/// What one branch leaves in the variables that it changed. `None` is deleted.
pub type Changes = FxHashMap<Name, Option<Term>>;

/// What each name of a scope holds at this point of the code.
#[derive(Default)]
pub struct Variables {
    values: FxHashMap<Name, Term>,
    journal: Vec<(Name, Option<Term>)>,
}

impl Variables {
    pub fn get(&self, name: &str) -> Option<&Term> {
        self.values.get(name)
    }

    pub fn set(&mut self, name: Name, value: Option<Term>) {
        let old = self.put(name.clone(), value);
        self.journal.push((name, old));
    }

    fn put(&mut self, name: Name, value: Option<Term>) -> Option<Term> {
        match value {
            Some(value) => self.values.insert(name, value),
            None => self.values.remove(&name),
        }
    }

    pub fn mark(&self) -> usize {
        self.journal.len()
    }

    /// Undoes what has changed since `mark`.
    pub fn rewind(&mut self, mark: usize) -> Changes {
        let mut changes = Changes::default();
        for (name, old) in self.journal.split_off(mark).into_iter().rev() {
            let new = self.put(name.clone(), old);
            changes.entry(name).or_insert(new);
        }
        changes
    }

    /// Takes on the outcome of whichever of the branches ran.
    pub fn merge(&mut self, branches: &[Changes]) {
        const MOST: usize = 8;
        let mut merged = FxHashMap::<&Name, (usize, Vec<Term>)>::default();
        for (name, value) in branches.iter().flatten() {
            let (count, options) = merged.entry(name).or_default();
            *count += 1;
            options.extend(value.clone().filter(|value| options.len() < MOST && !options.contains(value)));
        }
        for (name, (count, mut options)) in merged {
            let unchanged = self.values.get(name).filter(|old| count < branches.len() && !options.contains(old));
            options.extend(unchanged.cloned());
            self.set(
                name.clone(),
                if options.len() < 2 { options.pop() } else { Some(Kind::Either(options.into()).into()) },
            );
        }
    }

    pub fn into_values(self) -> FxHashMap<Name, Term> {
        self.values
    }
}
