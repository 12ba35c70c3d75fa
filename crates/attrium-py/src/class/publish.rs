//! Puts a model's schema to work: descriptors, special methods and fast paths on the class.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple, PyType};

use super::guard;
use super::native::Models;
use crate::ffi::class::{self, Namespace};
use crate::ffi::model::{self, Offset};
use crate::ffi::{intern, meta, recording};
use crate::schema::{Const, Field, FieldInfo, Schema, Storage, schema_attribute};
use crate::support::errors::DefinitionError;
use crate::support::imports::ORDERINGS;

/// For a class that has just been made.
pub fn first_time(schema: &Bound<'_, Schema>) -> PyResult<()> {
    let py = schema.py();
    let class = schema.get().class.bind(py);
    if !schema.get().is_skeleton(py) {
        refuse_overrides(schema.get(), class)?;
        refuse_misordered_defaults(schema.get(), class)?;
        choose_comparisons(schema.get(), class)?;
        if Namespace::of(class).get(intern!(py, "__match_args__")).is_none() {
            let names = schema.get().positional.iter().map(|index| &schema.get().fields[*index].name);
            class::force_attribute(class, intern!(py, "__match_args__"), Some(PyTuple::new(py, names)?.as_any()))?;
        }
    }
    if Namespace::of(class).get(intern!(py, "__subclasshook__")).is_some() || guard::inherits_subclass_hook(class) {
        guard::allow_virtual_subclasses(class)?;
    }
    model::speed_up_calls::<Models>(class);
    model::speed_up_memory(class);
    activate(schema)
}

/// Makes `schema` the class's, in place of any earlier one.
pub fn activate(schema: &Bound<'_, Schema>) -> PyResult<()> {
    let py = schema.py();
    let class = schema.get().class.bind(py);
    meta::set_data(class, schema.clone())?;
    class::force_attribute(class, schema_attribute(py), Some(schema))?;
    Ok(())
}

/// Gives each field the descriptor that reads it fastest and cannot go round the checks.
pub fn describe_fields(schema: &Schema, class: &Bound<'_, PyType>) -> PyResult<()> {
    let py = class.py();
    let is_own = |info: &FieldInfo| {
        schema.own.fields.iter().any(|own| own.is(&info.field))
            || schema.own.slots.iter().any(|(name, _)| name.is(&info.name))
    };
    for info in &schema.fields {
        let name = info.name.bind(py);
        let options = info.field.get().options();
        let current = class::lookup(class, name);
        let descriptor = match info.storage {
            Storage::Slot(offset) if !options.weak => {
                if current.is_some_and(|current| Offset::of_member(&current) == Some(offset)) && !is_own(info) {
                    continue;
                }
                meta::read_only_member(class, &name.to_string_lossy(), offset, options.doc.as_deref())?
            }
            _ if current.is_some_and(|current| current.is(&info.field)) => continue,
            _ => info.field.bind(py).clone().into_any(),
        };
        class::force_attribute(class, name, Some(&descriptor))?;
    }
    if schema.keywords.frozen { Ok(()) } else { recording::enrol(class) }
}

/// A field or constant that something else hides would silently lose its guarantees.
fn refuse_overrides(schema: &Schema, class: &Bound<'_, PyType>) -> PyResult<()> {
    let py = class.py();
    let order = class::mro(class);
    for info in &schema.fields {
        let name = info.name.bind(py);
        let declarer = &info.field.get().binding()?.owner;
        for base in order.iter().take_while(|base| !base.is(declarer)) {
            let hides =
                |found: Bound<'_, PyAny>| Offset::of_member(&found).is_none() && !found.is_instance_of::<Field>();
            if Namespace::of(base).get(name).is_some_and(hides) {
                return Err(hidden_field(base, name, declarer.bind(py)));
            }
        }
    }
    for base in Schema::of_bases(class) {
        for name in &base.get().reactions.constants {
            if !class::lookup(class, name.bind(py)).is_some_and(|found| found.is_instance_of::<Const>())
                || schema.find(name.bind(py)).is_some()
            {
                let class_name = class::name(class);
                return Err(DefinitionError::new_err(format!(
                    "{class_name}.{name} overrides a constant: write {name} = const(...)"
                )));
            }
        }
    }
    describe_fields(schema, class)
}

pub fn hidden_field(hider: &Bound<'_, PyType>, name: &Bound<'_, PyString>, declarer: &Bound<'_, PyType>) -> PyErr {
    DefinitionError::new_err(format!(
        "{}.{name} would hide the field {}.{name} and its checks: to change the default, repeat the annotation \
         ({name}: T = value); to add behaviour, use field(converter=..., check=...) or another name",
        class::name(hider),
        class::name(declarer),
    ))
}

fn refuse_misordered_defaults(schema: &Schema, class: &Bound<'_, PyType>) -> PyResult<()> {
    let mut positional = schema.positional.iter().map(|index| &schema.fields[*index]);
    let has_default = |info: &&FieldInfo| info.field.get().options().has_default();
    let py = class.py();
    let has_generated_init =
        class::lookup(class, intern!(py, "__init__")).zip(class::lookup(&model::base(py), intern!(py, "__init__")));
    if schema.keywords.mixin || !has_generated_init.is_some_and(|(found, native)| found.is(native)) {
        return Ok(());
    }
    match (positional.find(has_default), positional.find(|info| !has_default(info))) {
        (Some(optional), Some(required)) => Err(DefinitionError::new_err(format!(
            "{}.{} has no default but follows {}, which has one: reorder them, or use kw_only=True",
            class::name(class),
            required.name,
            optional.name
        ))),
        _ => Ok(()),
    }
}

/// Sets `__eq__`, `__hash__` and the orderings, leaving any that the user wrote or inherits.
fn choose_comparisons(schema: &Schema, class: &Bound<'_, PyType>) -> PyResult<()> {
    let py = class.py();
    let (eq, hash) = (intern!(py, "__eq__"), intern!(py, "__hash__"));
    let (native, root) = (model::base(py), py.get_type::<PyAny>());
    let is_from = |source: &Bound<'_, PyType>, name, found: &Bound<'_, PyAny>| {
        class::lookup(source, name).is_some_and(|theirs| theirs.is(found))
    };
    let is_stock = |name| {
        class::lookup(class, name)
            .is_none_or(|found| found.is_none() || is_from(&native, name, &found) || is_from(&root, name, &found))
    };
    let ensure = |name, wanted: Option<Bound<'_, PyAny>>| match wanted {
        Some(wanted) if !is_from(class, name, &wanted) => class::force_attribute(class, name, Some(&wanted)),
        _ => Ok(()),
    };
    let keywords = &schema.keywords;
    let has_stock_eq = is_stock(eq);
    if has_stock_eq {
        let sets_own_hash = Namespace::of(class).get(hash).is_some();
        // Without our `==`, the next base's applies, as if `Model` were not there.
        let later: Vec<_> = class::mro(class)
            .into_iter()
            .filter(|base| !model::is_model_class(base) && !class::derives_from(&native, base))
            .collect();
        let next =
            |name| later.iter().find_map(|base| Namespace::of(base).get(name)).or_else(|| class::lookup(&root, name));
        ensure(eq, if keywords.eq { class::lookup(&native, eq) } else { next(eq) })?;
        if is_stock(hash) && !sets_own_hash {
            let by_content =
                || if keywords.frozen { class::lookup(&native, hash) } else { Some(py.None().into_bound(py)) };
            ensure(hash, if keywords.eq { by_content() } else { next(hash) })?;
        }
    }
    let mut all_native = has_stock_eq && keywords.eq && is_stock(intern!(py, "__ne__"));
    for ordering in ORDERINGS.get(py)?.cast::<PyTuple>()? {
        let (name, method): (Bound<'_, PyString>, Bound<'_, PyAny>) = ordering.extract()?;
        let is_free = class::lookup(class, &name)
            .is_none_or(|found| found.is(&method) || class::lookup(&root, &name).is_some_and(|stock| stock.is(&found)));
        if is_free && keywords.order {
            class::force_attribute(class, &name, Some(&method))?;
        }
        all_native &= is_free;
    }
    if all_native {
        model::speed_up_comparisons::<Models>(class);
    }
    Ok(())
}
