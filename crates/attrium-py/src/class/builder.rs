//! Turns a class body into a model class, in three stages round `type.__new__`.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::publish;
use crate::ffi::model::{self, Offset, is_model_class};
use crate::ffi::{GilCell, class, intern, meta, object};
use crate::schema::{Const, Declarations, FOR_MODELS, Field, Schema, is_on};
use crate::support::errors::{DefinitionError, brief, class_name, suggestion};

/// A model class that is being made.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct ClassBuilder {
    own_keywords: Py<PyDict>,
    declarations: Vec<Declaration>,
    slots: Vec<Py<PyString>>,
    is_skeleton: bool,
    /// `Some` once CPython has made the class. Python 3.11 would wrap an error
    /// raised from `__set_name__`, so it waits here for `finish`.
    outcome: GilCell<Option<Result<(), Py<PyAny>>>>,
}

struct Declaration {
    name: Py<PyString>,
    annotation: Py<PyAny>,
    value: Option<Py<PyAny>>,
}

/// Whether a value in a class body is a descriptor of the user's, rather than a default.
pub fn is_descriptor(value: &Bound<'_, PyAny>) -> bool {
    // A function, however it is wrapped, has a name. A Qt signal, which is callable too, has none.
    let is_function = || {
        value.is_callable()
            && match &*class_name(value) {
                "staticmethod" => false,
                "partial" => true,
                _ => value.hasattr(intern!(value.py(), "__name__")).unwrap_or(false),
            }
    };
    !value.is_instance_of::<Field>() && (object::has_setter(value) || (object::has_getter(value) && !is_function()))
}

pub fn refuse_annotated_const(
    class_name: &str,
    name: &Bound<'_, PyString>,
    value: Option<&Bound<'_, PyAny>>,
) -> PyResult<()> {
    if value.is_some_and(PyAnyMethods::is_instance_of::<Const>) {
        return Err(DefinitionError::new_err(format!(
            "{class_name}.{name} is a const: drop its annotation, or make it a ClassVar"
        )));
    }
    Ok(())
}

#[pymethods]
impl ClassBuilder {
    /// Stage one: takes the fields out of `body` and our keywords out of `keywords`.
    ///
    /// `annotations` maps each field's name to its `Annotation`. A `layout`
    /// from `layout_of` asks for a skeleton with those slots.
    #[new]
    fn new<'py>(
        name: &str,
        bases: &Bound<'py, PyTuple>,
        body: &Bound<'py, PyDict>,
        annotations: &Bound<'py, PyDict>,
        keywords: &Bound<'py, PyDict>,
        layout: Option<Vec<Bound<'py, PyString>>>,
    ) -> PyResult<Self> {
        let py = body.py();
        let bases: Vec<Bound<'py, PyType>> = bases.iter().filter_map(|base| base.cast_into().ok()).collect();
        if !bases.iter().any(is_model_class) {
            return Err(DefinitionError::new_err(format!("{name} uses ModelMeta, so it must derive from Model")));
        }
        let own_keywords = PyDict::new(py);
        for keyword in FOR_MODELS.iter().filter(|_| !keywords.is_empty()) {
            if let Some(value) = keywords.get_item(keyword)? {
                own_keywords.set_item(keyword, value)?;
                keywords.del_item(keyword)?;
            }
        }
        refuse_unknown_keywords(name, &bases, keywords)?;
        take_users_slots(name, body, &own_keywords)?;
        let declarations = take_declarations(name, body, annotations)?;
        let is_skeleton = layout.is_some();
        let mut slots = match layout {
            Some(layout) => layout.iter().map(object::interned).collect::<PyResult<_>>()?,
            None if is_on(&own_keywords, "mixin")? => Vec::new(),
            None => unplaced_names(py, &bases, &declarations),
        };
        if is_on(&own_keywords, "dict")? && !bases.iter().any(class::has_instance_dict) {
            slots.push(intern!(py, "__dict__").clone());
        }
        body.set_item(intern!(py, "__slots__"), PyTuple::new(py, &slots)?)?;
        Ok(Self {
            own_keywords: own_keywords.unbind(),
            declarations,
            slots: slots.into_iter().map(Bound::unbind).collect(),
            is_skeleton,
            outcome: GilCell::default(),
        })
    }

    /// Stage two. The builder is first in the class body, so the class is whole
    /// before any `__set_name__` or `__init_subclass__` of the user's sees it.
    fn __set_name__(&self, class: &Bound<'_, PyType>, _name: &Bound<'_, PyAny>) {
        let py = class.py();
        if self.outcome.with(py, |outcome| outcome.is_none()) {
            let outcome = self.install(class).map_err(|error| error.into_value(py).into_any());
            self.outcome.replace(py, Some(outcome));
        }
    }

    /// Stage three: reports what is wrong with the class.
    fn finish(&self, class: &Bound<'_, PyType>) -> PyResult<()> {
        let py = class.py();
        self.raise_own_error(py)?;
        match meta::data::<Schema>(class) {
            Some(schema) if !schema.get().is_skeleton(py) => schema.get().check_definition(py),
            _ => Ok(()),
        }
    }

    /// Raises a better error than the one that stopped the class from being made, if there is one.
    fn explain(&self, name: &str, bases: Vec<Bound<'_, PyAny>>, error: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = error.py();
        let said = error.to_string();
        let was_made = self.outcome.with(py, |outcome| outcome.is_some());
        if was_made
            || !error.is_instance_of::<PyTypeError>()
            || !(said.contains("lay-out") || said.contains("__slots__"))
        {
            return self.raise_own_error(py);
        }
        let bases: Vec<Bound<'_, PyType>> = bases.into_iter().filter_map(|base| base.cast_into().ok()).collect();
        let size = |base: &Bound<'_, PyType>| {
            base.getattr("__basicsize__").and_then(|size| size.extract::<usize>()).unwrap_or(0)
        };
        let empty = size(&model::base(py));
        let holders: Vec<_> =
            bases.iter().filter(|base| is_model_class(base) && size(base) > empty).map(class::name).collect();
        let foreign = bases.iter().filter(|base| !is_model_class(base)).max_by_key(|base| size(base));
        Err(DefinitionError::new_err(match (holders.as_slice(), foreign) {
            ([first, second, ..], _) => {
                format!(
                    "{name} cannot derive from both {first} and {second}, since each holds fields: declare all but one with mixin=True"
                )
            }
            (_, Some(foreign)) => format!(
                "{name} cannot derive from both Model and {}, since each has its own memory layout: drop Model and use @managed",
                class::name(foreign)
            ),
            _ => format!("{name}: {said}"),
        }))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.own_keywords)?;
        self.declarations.iter().try_for_each(|it| visit.call(&it.annotation).and_then(|()| visit.call(&it.value)))?;
        self.outcome.traverse(visit, |outcome| visit.call(outcome.as_ref().and_then(|outcome| outcome.as_ref().err())))
    }
}

impl ClassBuilder {
    fn raise_own_error(&self, py: Python<'_>) -> PyResult<()> {
        let error = self.outcome.with(py, |outcome| outcome.as_mut().map(|outcome| std::mem::replace(outcome, Ok(()))));
        error.unwrap_or(Ok(())).map_err(|error| PyErr::from_value(error.into_bound(py)))
    }

    fn install(&self, class: &Bound<'_, PyType>) -> PyResult<()> {
        let py = class.py();
        let namespace = class::Namespace::of(class);
        let offset =
            |name: &Py<PyString>| Some((name.clone_ref(py), Offset::of_member(&namespace.get(name.bind(py))?)?));
        let mut inherited = Schema::inherited_fields(&Schema::of_bases(class))?;
        let kw_only = is_on(self.own_keywords.bind(py), "kw_only")?;
        let mut fields = Vec::new();
        for Declaration { name, annotation, value } in &self.declarations {
            if kw_only {
                annotation.call_method0(py, "make_keyword_only")?;
            }
            let base = inherited.shift_remove(&name.as_ptr().addr());
            let value = value.as_ref().map(|value| value.bind(py));
            fields.push(Field::declare(class, name.bind(py), annotation.bind(py), value, base.as_ref())?.unbind());
        }
        for field in inherited.values() {
            fields.extend(field.get().narrowed_for(class)?.map(Bound::unbind));
        }
        let own = Declarations {
            keywords: self.own_keywords.clone_ref(py),
            fields,
            slots: self.slots.iter().filter_map(offset).collect(),
            awaited: self.is_skeleton.then(GilCell::default),
        };
        publish::first_time(&Schema::for_model(class, own)?)
    }
}

/// CPython's own error does not say which keyword nobody took.
fn refuse_unknown_keywords(
    class_name: &str,
    bases: &[Bound<'_, PyType>],
    keywords: &Bound<'_, PyDict>,
) -> PyResult<()> {
    let Some((keyword, _)) = keywords.iter().next() else { return Ok(()) };
    let hook = intern!(keywords.py(), "__init_subclass__");
    let may_take = |base: Bound<'_, PyType>| {
        !class::is_immutable(&base)
            && class::Namespace::of(&base).get(hook).is_some()
            && base.module().is_ok_and(|module| module != "typing")
    };
    if bases.iter().flat_map(class::each_in_mro).any(may_take) {
        return Ok(());
    }
    let hint = suggestion(keyword.cast()?, FOR_MODELS.map(String::from));
    Err(DefinitionError::new_err(format!(
        "{class_name}: a Model takes no class keyword {}, only {}{hint}",
        brief(&keyword),
        FOR_MODELS.join(", ")
    )))
}

fn take_users_slots(class_name: &str, body: &Bound<'_, PyDict>, own_keywords: &Bound<'_, PyDict>) -> PyResult<()> {
    let Some(slots) = body.get_item(intern!(body.py(), "__slots__"))? else { return Ok(()) };
    let slots =
        if slots.is_instance_of::<PyString>() { vec![slots] } else { slots.try_iter()?.collect::<PyResult<_>>()? };
    for slot in slots {
        match slot.to_string().as_str() {
            "__weakref__" => {}
            "__dict__" => own_keywords.set_item("dict", true)?,
            other => {
                return Err(DefinitionError::new_err(format!(
                    "{class_name} makes its own __slots__: annotate {other} as a field, with a leading underscore if it is private"
                )));
            }
        }
    }
    Ok(())
}

fn take_declarations(
    class_name: &str,
    body: &Bound<'_, PyDict>,
    annotations: &Bound<'_, PyDict>,
) -> PyResult<Vec<Declaration>> {
    let mut declarations = Vec::new();
    for (name, annotation) in annotations.iter().collect::<Vec<_>>() {
        let name = object::interned(name.cast()?)?;
        let value = body.get_item(&name)?;
        refuse_annotated_const(class_name, &name, value.as_ref())?;
        if value.as_ref().is_some_and(is_descriptor) {
            continue;
        }
        if let Some(value) = &value {
            refuse_foreign_field(class_name, &name, value)?;
            body.del_item(&name)?;
        }
        declarations.push(Declaration {
            name: name.unbind(),
            annotation: annotation.unbind(),
            value: value.map(Bound::unbind),
        });
    }
    match body.iter().find(|(_, value)| value.is_instance_of::<Field>()) {
        Some((name, _)) => Err(DefinitionError::new_err(format!(
            "{class_name}.{name} is a field, so it needs an annotation, or type="
        ))),
        None => Ok(declarations),
    }
}

/// Another library's `field()` would otherwise be taken for the default.
fn refuse_foreign_field(class_name: &str, name: &Bound<'_, PyString>, value: &Bound<'_, PyAny>) -> PyResult<()> {
    let class = value.get_type();
    if class::is_immutable(&class) || value.is_instance_of::<Field>() {
        return Ok(());
    }
    let origin = class.fully_qualified_name()?.to_string();
    if ["dataclasses.Field", "attr._make._CountingAttr", "pydantic.fields.FieldInfo"].contains(&origin.as_str()) {
        return Err(DefinitionError::new_err(format!(
            "{class_name}.{name} is a {origin}: use attrium.field() in a Model"
        )));
    }
    Ok(())
}

/// The fields, own or from mixins, that no base has a slot for.
fn unplaced_names<'py>(
    py: Python<'py>,
    bases: &[Bound<'py, PyType>],
    declarations: &[Declaration],
) -> Vec<Bound<'py, PyString>> {
    let schemas: Vec<Bound<'py, Schema>> =
        bases.iter().flat_map(class::mro).filter_map(|base| meta::data(&base)).collect();
    let owns = || schemas.iter().map(|schema| &schema.get().own);
    let mut seen: rustc_hash::FxHashSet<_> = owns().flat_map(|own| &own.slots).map(|(name, _)| name.as_ptr()).collect();
    let inherited = owns().flat_map(|own| &own.fields).filter_map(|field| Some(&field.get().binding_if_any()?.name));
    let names = inherited.chain(declarations.iter().map(|declaration| &declaration.name));
    names.filter(|name| seen.insert(name.as_ptr())).map(|name| name.bind(py).clone()).collect()
}
