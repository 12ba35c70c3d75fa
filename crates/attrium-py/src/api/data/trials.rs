//! Limits how often unions inside unions try one part of the data. Without a limit the work doubles with each level.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};
use rustc_hash::FxHashMap;

use super::loader::Any;
use crate::ffi::object;
use crate::validate::MAX_DEPTH;

const MOST_TRIALS: u64 = 64;

/// A number for each container, by its address. The container is held, so that the address stays its own.
type Tally<'py> = FxHashMap<usize, (Any<'py>, u64)>;

#[derive(Default)]
pub struct Trials<'py> {
    /// How many unions are trying out a member.
    open: u32,
    /// What the outermost of those is trying.
    root: Option<Any<'py>>,
    tried: Tally<'py>,
    /// In how many places of the root each container lies, as YAML's aliases allow. Counted at first need.
    places: Option<Tally<'py>>,
}

impl<'py> Trials<'py> {
    pub fn begin(&mut self, value: &Any<'py>) {
        self.root.get_or_insert_with(|| value.clone());
        self.open += 1;
    }

    pub fn end(&mut self) {
        self.open -= 1;
        if self.open == 0 {
            *self = Self::default();
        }
    }

    /// Counts one more trial of the container. `false` if that is too many.
    pub fn allows(&mut self, container: &Any<'py>) -> bool {
        let Some(root) = self.root.as_ref().filter(|_| self.open > 2) else { return true };
        let count = add(&mut self.tried, container, 1);
        count <= MOST_TRIALS || {
            let places = self.places.get_or_insert_with(|| count_places(root)).get(&object::address(container));
            places.is_some_and(|(_, places)| count <= places.saturating_mul(MOST_TRIALS))
        }
    }
}

fn add<'py>(tally: &mut Tally<'py>, container: &Any<'py>, more: u64) -> u64 {
    let (_, count) = tally.entry(object::address(container)).or_insert_with(|| (container.clone(), 0));
    *count = count.saturating_add(more);
    *count
}

/// Goes level by level, so that a container that is shared is opened once for all its places.
fn count_places<'py>(root: &Any<'py>) -> Tally<'py> {
    let (mut places, mut level) = (Tally::default(), Tally::default());
    add(&mut level, root, 1);
    for _ in 0..MAX_DEPTH {
        for (container, count) in std::mem::take(&mut level).into_values() {
            add(&mut places, &container, count);
            for part in parts(&container).iter().filter(|part| is_container(part)) {
                add(&mut level, part, count);
            }
        }
    }
    places
}

fn is_container(value: &Any<'_>) -> bool {
    value.is_instance_of::<PyDict>() || super::collections::is_sequence(value)
}

fn parts<'py>(container: &Any<'py>) -> Vec<Any<'py>> {
    match container {
        _ if let Ok(dict) = container.cast::<PyDict>() => dict.values().iter().collect(),
        _ if let Ok(list) = container.cast::<PyList>() => list.iter().collect(),
        _ => container.cast::<PyTuple>().map(|tuple| tuple.iter().collect()).unwrap_or_default(),
    }
}
