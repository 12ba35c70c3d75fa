//! The commonest watched write, without the bookkeeping: one observer of the object's own field, and no batch.

use std::sync::Arc;

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::model::{Instance, Offset, Phase};
use crate::ffi::object;
use crate::graph::{CHANGE, Subscriber, deliver, observe};
use crate::state::State;

/// Who cares about a write to one name.
enum Audience {
    Nobody,
    One(Arc<Subscriber>),
}

#[inline]
fn audience(obj: &Bound<'_, PyAny>, state: &Bound<'_, State>, name: &Bound<'_, PyString>) -> Option<Audience> {
    state.get().peek(obj.py(), |state| {
        let mut audience = state.hold.is_none().then_some(Audience::Nobody)?;
        for leg in state.links.values().map(|link| &link.leg) {
            let step = leg.route.step(name);
            if step.is_some() || leg.route.has_star() {
                let is_simple = leg.watch.cache.is_none()
                    && leg.watch.starts_at(obj)
                    && step.is_none_or(|step| step.next.is_none())
                    && matches!(audience, Audience::Nobody);
                audience = is_simple.then(|| Audience::One(leg.watch.clone()))?;
            }
        }
        Some(audience)
    })
}

/// Whether nothing watches this name of the object, under the validators of a fast path.
#[inline]
pub fn is_unheard(obj: &Bound<'_, PyAny>, state: &Bound<'_, State>, name: &Bound<'_, PyString>) -> bool {
    matches!(audience(obj, state, name), Some(Audience::Nobody))
}

/// Stores an validated value and tells the observer. `None` means that nothing was done.
#[inline(never)]
pub fn write_directly<'py>(
    this: &Instance<'py>,
    name: &Bound<'py, PyString>,
    offset: Offset,
    value: &Bound<'py, PyAny>,
) -> Option<PyResult<()>> {
    let (py, obj) = (name.py(), this.object());
    let state = this.state::<State>().filter(|_| this.phase() == Phase::Built)?;
    let watch = match audience(obj, &state, name)? {
        Audience::One(watch) if this.get(offset).is_some_and(|old| object::are_equal(&old, value) == Some(false)) => {
            watch
        }
        Audience::One(_) => return None,
        Audience::Nobody => {
            this.swap(offset, Some(value.clone()));
            return Some(Ok(()));
        }
    };
    deliver::as_first_round(py, || {
        let Some(old) = this.swap(offset, Some(value.clone())) else { return Ok(()) };
        let kind = intern!(py, "set").clone().into_any();
        let change = CHANGE.make(py, [obj.clone(), name.clone().into_any(), old, value.clone(), kind])?;
        observe::call(&watch, obj, &state, &change)
    })
}
