//! What a delegate does when it is read, written or called.

use std::cell::RefCell;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};

use crate::ffi::descriptor::Getter;
use crate::ffi::model::{Instance, Offset, is_model_class};
use crate::ffi::proxy::Proxy;
use crate::ffi::recording::is_recording;
use crate::ffi::{GilCell, Nesting, Shallow, class, fast_path, object};
use crate::schema::{Delegate, DelegateKind, MAX_STEPS, Schema, Storage};
use crate::state::ModelRef;
use crate::support::clock;
use crate::support::errors::{DefinitionError, brief, dotted, no_attribute, unset};
use crate::support::imports::FORGET_ANNOTATION;
use crate::transaction;

thread_local! {
    /// The objects whose `__getattr__` is looking for its inner object.
    static SEARCHING: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

/// Forward this attribute to the one of the same name, or of `name`, on the object at `path`.
///
/// It serves special methods too, and `__getattr__ = delegate(path)` forwards whatever is missing.
///
/// >>> class Stack(Model):
/// ...     items: list[int] = []
/// ...     push = delegate("items", name="append")
/// ...     __len__ = delegate("items")
/// >>> stack = Stack()
/// >>> stack.push(5)
/// >>> len(stack)
/// 1
#[pyfunction(signature = (path, /, *, name = None, init = false))]
pub fn delegate(path: &Bound<'_, PyAny>, name: Option<&Bound<'_, PyString>>, init: bool) -> PyResult<Delegate> {
    // The parameter exists because type checkers read its default.
    if init {
        return Err(DefinitionError::new_err("a delegate is never a constructor parameter"));
    }
    Delegate::new(path, name, None)
}

#[inline]
fn may_skip_descriptor() -> bool {
    fast_path::is_enabled() && !is_recording()
}

/// The slot that `model.name` reads, if it does nothing else.
fn plain_slot<'py>(model: &Instance<'py>, name: &Bound<'py, PyString>) -> Option<Offset> {
    let schema =
        model.class_data::<Schema>().filter(|_| object::is_read_plainly(model.object()) && may_skip_descriptor())?;
    let info = schema.get().find(name).filter(|info| !info.field.get().options().weak)?;
    let Storage::Slot(offset) = info.storage else { return None };
    Some(offset)
}

impl Delegate {
    /// The inner object, where the path is one slot of a model and that holds one.
    #[inline]
    fn inner_in_slot<'py>(&self, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        let (py, [step]) = (obj.py(), self.path.as_slice()) else { return None };
        let (model, version) = (Instance::of(obj).filter(|_| may_skip_descriptor())?, class::version_of(obj)?);
        let (_, offset) = self.known_slot.peek(py, |known| known.filter(|known| known.0 == version)).or_else(|| {
            let found = Some((version, plain_slot(model, step.bind(py))?));
            self.known_slot.replace(py, found);
            found
        })?;
        model.get(offset).filter(|inner| !inner.is_none())
    }

    /// The inner object. `wanted` is the name that was asked for.
    fn inner<'py>(&self, obj: &Bound<'py, PyAny>, wanted: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
        let mut inner = obj.clone();
        for (index, step) in self.path.iter().enumerate() {
            let step = step.bind(obj.py());
            inner = match Instance::of(&inner).and_then(|model| model.get(plain_slot(model, step)?)) {
                Some(value) => value,
                None => inner.getattr(step)?,
            };
            if inner.is_none() {
                let (path, gap) = (self.path_text(usize::MAX), self.path_text(index + 1));
                let message = format!("{} is delegated to {path}, but {gap} is None", dotted(obj, wanted));
                return Err(no_attribute(obj, wanted, message));
            }
        }
        Ok(inner)
    }

    fn write<'py>(&self, obj: &Bound<'py, PyAny>, value: Option<&Bound<'py, PyAny>>) -> PyResult<()> {
        let py = obj.py();
        let _nesting = Nesting::enter(py)?;
        let (inner, name) = (self.inner(obj, self.binding(py)?.0)?, self.inner_name(py)?);
        let write = || value.map_or_else(|| inner.delattr(name), |value| inner.setattr(name, value));
        match (ModelRef::of(obj)?.filter(transaction::is_locked), ModelRef::of(&Proxy::held_behind(&inner))?) {
            // The owner's batch has to be able to undo the write.
            (Some(outer), Some(inner)) => transaction::in_batch(&[outer, inner], write),
            _ => write(),
        }
    }

    /// Special names are left out, or `copy` and `pickle` would use the inner object's hooks.
    fn fall_back<'py>(&self, obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
        let text = name.to_string_lossy();
        let is_searching = SEARCHING.with_borrow(|all| all.contains(&object::address(obj)));
        if is_searching
            || (text.starts_with("__") && text.ends_with("__"))
            || object::str_equal(name, self.path[0].bind(obj.py()))
        {
            return Err(unset(obj, name));
        }
        SEARCHING.with_borrow_mut(|all| all.push(object::address(obj)));
        let inner = self.inner(obj, name);
        SEARCHING.with_borrow_mut(Vec::pop);
        inner?.getattr(name)
    }
}

impl Getter for Delegate {
    const NEEDS_GUARD: bool = false;

    fn fast_get<'py>(_: &Bound<'py, Self>, _: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        None
    }

    #[inline]
    fn get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = obj.py();
        let (name, DelegateKind::Attribute) = this.get().binding(py)? else { return object::method(this, obj) };
        let shallow = Shallow::enter(py);
        let _nesting = if shallow.is_none() { Some(Nesting::enter(py)?) } else { None };
        let inner = match this.get().inner_in_slot(obj) {
            Some(inner) => inner,
            None => this.get().inner(obj, name)?,
        };
        inner.getattr(this.get().renamed.as_ref().map_or(name, |renamed| renamed.bind(py)))
    }
}

#[pymethods]
impl Delegate {
    #[new]
    fn new(
        path: &Bound<'_, PyAny>,
        renamed: Option<&Bound<'_, PyString>>,
        name: Option<&Bound<'_, PyString>>,
    ) -> PyResult<Self> {
        let text = path.cast::<PyString>().map_or(Ok(""), |text| text.to_str())?;
        let steps: Vec<_> = text.split('.').take(MAX_STEPS + 1).collect();
        if steps.len() > MAX_STEPS || steps.iter().any(|step| step.is_empty() || step.contains(['*', ' '])) {
            let why = format!("it must be up to {MAX_STEPS} names joined by dots");
            return Err(DefinitionError::new_err(format!("{} is not a path: {why}", brief(path))));
        }
        let binding =
            name.map(|name| PyResult::Ok((object::interned(name)?.unbind(), DelegateKind::of(name.to_str()?)?)));
        Ok(Self {
            serial: clock::tick(),
            path: steps.iter().map(|step| PyString::intern(path.py(), step).unbind()).collect(),
            renamed: renamed.map(object::interned).transpose()?.map(Bound::unbind),
            binding: binding.transpose()?.map(Into::into).unwrap_or_default(),
            known_slot: GilCell::default(),
        })
    }

    fn __set_name__(&self, owner: &Bound<'_, PyType>, name: &Bound<'_, PyString>) -> PyResult<()> {
        let py = owner.py();
        let (name, role) = (object::interned(name)?, DelegateKind::of(name.to_str()?)?);
        if self.path[0].is(&name) {
            return Err(DefinitionError::new_err(format!("{}.{name} is delegated to itself", class::name(owner))));
        }
        if !is_model_class(owner) {
            FORGET_ANNOTATION.get(py)?.call1((owner, &name))?;
        }
        let (written, class_name) = (self.path_text(usize::MAX), class::name(owner));
        let path = match written.split('.').next() {
            Some(first) if first.starts_with("__") && !first.ends_with("__") => {
                format!("_{}{written}", class_name.trim_start_matches('_'))
            }
            _ => written.clone(),
        };
        if path == written && self.binding.get_or_init(|| (name.clone().unbind(), role)).0.is(&name) {
            return Ok(());
        }
        // `push = pop = delegate("items")` is two delegates, and a private name needs mangling.
        let renamed = self.renamed.as_ref().map(|renamed| renamed.bind(py));
        let copy = Self::new(&PyString::new(py, &path), renamed, Some(&name))?;
        class::force_attribute(owner, &name, Some(Bound::new(py, copy)?.as_any()))
    }

    fn __get__<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        _class: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if obj.is_none() { Ok(this.clone().into_any()) } else { Self::get(this, obj) }
    }

    fn __set__<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> PyResult<()> {
        // A dataclass that took the descriptor for a default passes it back.
        if value.is(this) { Ok(()) } else { this.get().write(obj, Some(value)) }
    }

    fn __delete__(&self, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        self.write(obj, None)
    }

    /// As a method read through the class: `type(obj).__enter__(obj)`.
    #[pyo3(signature = (obj, /, *arguments, **keywords))]
    fn __call__<'py>(
        &self,
        obj: &Bound<'py, PyAny>,
        arguments: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = obj.py();
        let _nesting = Nesting::enter(py)?;
        match (self.binding(py)?, arguments.as_slice()) {
            ((_, DelegateKind::Fallback), [name]) => self.fall_back(obj, name.cast()?),
            ((_, DelegateKind::Fallback), _) => Err(PyTypeError::new_err("__getattr__() takes one argument")),
            ((name, role), _) => {
                let inner = self.inner(obj, name)?;
                // Two wrappers compare by what they wrap.
                let arguments = match arguments.as_slice() {
                    [other] if role == DelegateKind::Comparison && other.get_type().is(obj.get_type()) => {
                        &PyTuple::new(py, [self.inner(other, name)?])?
                    }
                    _ => arguments,
                };
                let result = inner.call_method(self.inner_name(py)?, arguments, keywords)?;
                Ok(if role == DelegateKind::InPlace && result.is(&inner) { obj.clone() } else { result })
            }
        }
    }

    #[getter(_docstring)]
    pub fn describe(&self) -> String {
        format!("Delegated to {}.", self.full_path().map(ToString::to_string).collect::<Vec<_>>().join("."))
    }

    fn __repr__(&self) -> String {
        format!("delegate('{}')", self.path_text(usize::MAX))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let own = this.get();
        let arguments = (own.path_text(usize::MAX), &own.renamed, own.binding.get().map(|(name, _)| name));
        (this.get_type(), arguments).into_pyobject(this.py())
    }
}
