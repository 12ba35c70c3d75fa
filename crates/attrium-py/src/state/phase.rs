//! How far a managed object is through its construction. It has no header to say so, and an idle one has no state.
//!
//! While it is being built it is in a table. Otherwise it is built if it holds any field, unless its state says different.

use pyo3::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::model_ref::ModelRef;
use super::object_state::State;
use crate::ffi::model::Phase;
use crate::ffi::{GilCell, object};
use crate::schema::Storage;

/// By address. Whoever is building an object holds it, and takes it out again.
static UNFINISHED: GilCell<FxHashMap<usize, Phase>> = GilCell::new(FxHashMap::with_hasher(FxBuildHasher));

impl ModelRef<'_> {
    pub(super) fn managed_phase(&self) -> Phase {
        match self.unfinished() {
            Some(phase) => phase,
            None if !self.schema().is_phased => Phase::Built,
            None => {
                self.state().and_then(|it| it.get().with(self.py(), |it| it.phase)).unwrap_or_else(|| self.implied())
            }
        }
    }

    fn unfinished(&self) -> Option<Phase> {
        UNFINISHED.peek(self.py(), |all| all.get(&object::address(self.obj())).copied())
    }

    fn implied(&self) -> Phase {
        let mut fields = self.schema().fields.iter().filter(|info| info.storage != Storage::Store);
        if fields.any(|info| self.held(info).is_ok_and(|held| held.is_some())) { Phase::Built } else { Phase::Fresh }
    }

    pub(super) fn set_managed_phase(&self, phase: Phase) -> PyResult<()> {
        let (py, address) = (self.py(), object::address(self.obj()));
        if phase != Phase::Built {
            UNFINISHED.with(py, |all| all.insert(address, phase));
            return Ok(());
        }
        UNFINISHED.with(py, |all| all.remove(&address));
        if !self.schema().is_phased {
            return Ok(());
        }
        let remembered = (self.implied() != phase).then_some(phase);
        if let Some(state) = if remembered.is_some() { Some(State::ensure(self.obj())?) } else { self.state() } {
            state.get().with(py, |state| state.phase = remembered);
            State::discard_if_blank(&state, self.obj());
        }
        Ok(())
    }

    /// Remembers the phase, if a write that is about to be made could imply another.
    #[inline]
    pub fn pin_phase(&self, is_deletion: bool) -> PyResult<()> {
        if self.is_model() || !self.schema().is_phased || self.unfinished().is_some() {
            return Ok(());
        }
        let phase = self.managed_phase();
        if is_deletion || phase == Phase::Fresh {
            State::ensure(self.obj())?.get().with(self.py(), |state| state.phase = Some(phase));
        }
        Ok(())
    }

    /// Whether an `__init__` that is about to run is the one that builds the object.
    pub fn awaits_init(&self) -> bool {
        if self.is_model() || self.schema().is_phased {
            return self.phase() == Phase::Fresh;
        }
        self.unfinished().is_none() && (self.state().is_none() || self.implied() == Phase::Fresh)
    }
}
