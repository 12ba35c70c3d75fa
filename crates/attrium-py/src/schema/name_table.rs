//! Finds a field by name in a few loads.

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::object;

/// Open addressing on the hash that each string caches, so a name need not be interned.
pub struct NameTable(Box<[Cell]>);

#[derive(Clone, Copy, Default)]
struct Cell {
    /// The address of the name, which the caller keeps alive; zero when empty.
    name: usize,
    hash: isize,
    index: usize,
}

impl NameTable {
    pub fn new<'a, 'py: 'a>(names: impl ExactSizeIterator<Item = &'a Bound<'py, PyString>>) -> Self {
        // Sparse, so that the last field of a wide class is found as quickly as the first.
        let mut cells = vec![Cell::default(); (names.len() * 4 + 1).next_power_of_two()];
        let mask = cells.len() - 1;
        for (index, name) in names.enumerate() {
            let hash = object::str_hash(name);
            let mut at = hash.cast_unsigned() & mask;
            while cells[at].name != 0 {
                at = (at + 1) & mask;
            }
            cells[at] = Cell { name: object::address(name), hash, index };
        }
        Self(cells.into())
    }

    /// `has_name` confirms a candidate whose name is another object with the same hash.
    #[inline]
    pub fn find(&self, name: &Bound<'_, PyString>, has_name: impl Fn(usize) -> bool) -> Option<usize> {
        let hash = object::str_hash(name);
        let mask = self.0.len().wrapping_sub(1);
        let mut at = hash.cast_unsigned();
        loop {
            let cell = self.0.get(at & mask)?;
            if cell.name == object::address(name) {
                return Some(cell.index);
            }
            if cell.name == 0 {
                return None;
            }
            if cell.hash == hash && has_name(cell.index) {
                return Some(cell.index);
            }
            at = at.wrapping_add(1);
        }
    }
}
