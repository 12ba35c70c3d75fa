//! Which thread, greenlet and asyncio task is running, and values that each of them has for itself.

use std::collections::BTreeMap;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyWeakrefReference};

use super::GilCell;
use super::thread_state::{self, SwitchStamp};
use crate::ffi::GilOnce;
use crate::ffi::intern;

/// Names a thread, a greenlet or a task. The index is used again after it ends, with the next generation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ContextId {
    index: u32,
    generation: u32,
}

/// Where the running code is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Current {
    /// The task, or else the same as `stack`.
    pub context: ContextId,
    /// The owner of the call stack: the greenlet, or else the same as `thread`. Tasks take turns on it.
    pub stack: ContextId,
    pub thread: ContextId,
}

struct Registry {
    generations: Vec<u32>,
    free: Vec<u32>,
    /// The process that each thread was last known to be in, by index.
    processes: BTreeMap<u32, u32>,
    latest: Option<(SwitchStamp, Current)>,
}

static REGISTRY: GilCell<Registry> =
    GilCell::new(Registry { generations: Vec::new(), free: Vec::new(), processes: BTreeMap::new(), latest: None });
/// `sys.modules`, and the token of each greenlet and task by a weak reference to it.
static TABLES: GilOnce<(Py<PyDict>, Py<PyDict>)> = GilOnce::new();

/// Keeps an id alive. It is stored where it dies with its thread, greenlet or task.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct ContextToken(ContextId);

impl Drop for ContextToken {
    fn drop(&mut self) {
        super::in_destructor(|py| {
            REGISTRY.with(py, |registry| {
                registry.generations[self.0.index as usize] = self.0.generation.wrapping_add(1);
                registry.free.push(self.0.index);
                registry.processes.remove(&self.0.index);
                registry.latest = None;
            });
        });
    }
}

pub fn initialize(py: Python<'_>) -> PyResult<()> {
    thread_state::find_counter(py)?;
    let modules = py.import("sys")?.getattr("modules")?.cast_into::<PyDict>()?;
    TABLES.get_or_init(py, || (modules.unbind(), PyDict::new(py).unbind()));
    Ok(())
}

impl Current {
    /// After a switch of thread, greenlet or task this asks asyncio and greenlet, and so may run Python code.
    #[inline]
    pub fn get(py: Python<'_>) -> PyResult<Self> {
        Self::if_known(py).map_or_else(|| super::attached(py, Self::identify), Ok)
    }

    /// `None` after a switch, until [`Self::get`] is next called. It suits a fast path.
    #[inline]
    pub fn if_known(py: Python<'_>) -> Option<Self> {
        let stamp = SwitchStamp::now(py);
        REGISTRY.peek(py, |registry| Some(registry.latest.filter(|(known, _)| *known == stamp)?.1))
    }

    #[cold]
    fn identify(py: Python<'_>) -> PyResult<Self> {
        let key = py.get_type::<ContextToken>().into_any();
        let thread = id_in(&thread_state::thread_dict(py)?, &key, |id| {
            REGISTRY.with(py, |registry| registry.processes.insert(id.index, std::process::id()));
            Ok(key.clone())
        })?;
        let stack = running_greenlet(py)?.map_or(Ok(thread), |greenlet| id_of(&greenlet))?;
        let context = running_task(py)?.map_or(Ok(stack), |task| id_of(&task))?;
        let current = Self { context, stack, thread };
        REGISTRY.with(py, |registry| registry.latest = Some((SwitchStamp::now(py), current)));
        Ok(current)
    }

    /// Whether the code at `self` is part of what `holder` does: the same task, or a task that `holder` runs.
    #[inline]
    pub fn is_within(self, holder: Self) -> bool {
        holder.context == self.context || holder.context == self.stack
    }

    /// Whether nothing of it has ended, or been left behind by a fork.
    pub fn is_alive(self, py: Python<'_>) -> bool {
        let ids = [self.context, self.stack, self.thread];
        REGISTRY.with(py, |registry| ids.iter().all(|id| registry.generations[id.index as usize] == id.generation))
    }

    /// If this thread has come through a fork, ends the threads that did not.
    ///
    /// Their tokens cannot be relied on for that: CPython runs finalisers before it has cleared every thread's dict, and
    /// a dict that something else refers to is never freed.
    #[cold]
    pub fn end_threads_lost_in_fork(self, py: Python<'_>) {
        let now = std::process::id();
        REGISTRY.with(py, |Registry { generations, processes, .. }| {
            if processes.insert(self.thread.index, now) != Some(now) {
                for (index, _) in processes.extract_if(.., |_, process| *process != now) {
                    generations[index as usize] = generations[index as usize].wrapping_add(1);
                }
            }
        });
    }
}

fn id_in<'py>(
    table: &Bound<'py, PyDict>,
    key: &Bound<'py, PyAny>,
    lasting_key: impl FnOnce(ContextId) -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<ContextId> {
    if let Some(token) = table.get_item(key)? {
        return Ok(token.cast::<ContextToken>()?.get().0);
    }
    let id = REGISTRY.with(table.py(), |registry| {
        let index = registry.free.pop().or_else(|| u32::try_from(registry.generations.len()).ok())?;
        registry.generations.extend((index as usize == registry.generations.len()).then_some(0));
        Some(ContextId { index, generation: registry.generations[index as usize] })
    });
    let token = ContextToken(id.ok_or_else(|| PyRuntimeError::new_err("too many threads and tasks"))?);
    // Allocating can run a finaliser that gets here first.
    let kept = table.call_method1(intern!(table.py(), "setdefault"), (lasting_key(token.0)?, token))?;
    Ok(kept.cast::<ContextToken>()?.get().0)
}

fn id_of(runner: &Bound<'_, PyAny>) -> PyResult<ContextId> {
    let py = runner.py();
    let tokens = TABLES.get(py).ok_or_else(|| PyRuntimeError::new_err("attrium is not initialised"))?.1.bind(py);
    id_in(tokens, PyWeakrefReference::new(runner)?.as_any(), |_| {
        Ok(PyWeakrefReference::new_with(runner, tokens.getattr(intern!(py, "pop"))?)?.into_any())
    })
}

/// What a function of a module returns, unless that is `None` or nobody has imported the module.
fn ask<'py>(module: &Bound<'py, PyString>, function: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = module.py();
    let module = TABLES.get(py).map(|(modules, _)| modules.bind(py).get_item(module)).transpose()?.flatten();
    let Some(function) = module.map(|module| module.getattr_opt(function)).transpose()?.flatten() else {
        return Ok(None);
    };
    match function.call0() {
        // greenlet refuses to answer at shutdown.
        Err(error) if error.get_type(py).is(py.get_type::<PyRuntimeError>()) => Ok(None),
        answer => Ok(Some(answer?).filter(|answer| !answer.is_none())),
    }
}

/// A thread's main greenlet counts as the thread, so importing greenlet in the middle of a batch changes nothing.
fn running_greenlet(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    let Some(greenlet) = ask(intern!(py, "greenlet"), intern!(py, "getcurrent"))? else { return Ok(None) };
    Ok((!greenlet.getattr(intern!(py, "parent"))?.is_none()).then_some(greenlet))
}

/// The running event loop, found without importing asyncio.
pub fn running_loop(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    ask(intern!(py, "asyncio"), intern!(py, "_get_running_loop"))
}

/// The running task of asyncio or trio, found without importing either.
#[pyfunction(name = "current_task")]
pub fn running_task(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    if running_loop(py)?.is_none() {
        ask(intern!(py, "trio.lowlevel"), intern!(py, "current_task"))
    } else {
        ask(intern!(py, "asyncio"), intern!(py, "current_task"))
    }
}

/// One `T` for each context, as `thread_local!` has one for each thread.
pub struct ContextLocal<T>(GilCell<Vec<(u32, T)>>);

impl<T: Default> ContextLocal<T> {
    pub const fn new() -> Self {
        Self(GilCell::new(Vec::new()))
    }

    /// See [`GilCell`] for what `action` must not do.
    #[inline]
    pub fn with<R>(&self, py: Python<'_>, id: ContextId, action: impl FnOnce(&mut T) -> R) -> R {
        let outcome = self.0.with(py, |all| match all.get_mut(id.index as usize) {
            Some((generation, value)) if *generation == id.generation => Ok(action(value)),
            _ => Err(action),
        });
        outcome.unwrap_or_else(|action| self.with_fresh(py, id, action))
    }

    /// A look that cannot panic. `None` if the context has no value yet.
    #[inline]
    pub fn peek<R>(&self, py: Python<'_>, id: ContextId, look: impl FnOnce(&T) -> R) -> Option<R> {
        self.0.peek(py, |all| all.get(id.index as usize).filter(|it| it.0 == id.generation).map(|it| look(&it.1)))
    }

    /// Whether the value of any context that has ended is as `test` asks.
    pub fn any_ended(&self, py: Python<'_>, test: impl Fn(&T) -> bool) -> bool {
        let generations = REGISTRY.with(py, |registry| registry.generations.clone());
        self.0.with(py, |all| all.iter().zip(generations).any(|((own, value), now)| *own != now && test(value)))
    }

    /// An id that has ended must not disturb the one that has its index now, so it gets a value that is thrown away.
    #[cold]
    #[inline(never)]
    fn with_fresh<R>(&self, py: Python<'_>, id: ContextId, action: impl FnOnce(&mut T) -> R) -> R {
        let index = id.index as usize;
        let mut value = (id.generation, T::default());
        let result = action(&mut value.1);
        if REGISTRY.with(py, |registry| registry.generations[index] == id.generation) {
            self.0.with(py, |all| {
                all.resize_with(all.len().max(index + 1), Default::default);
                std::mem::swap(&mut all[index], &mut value);
            });
        }
        result
    }
}
