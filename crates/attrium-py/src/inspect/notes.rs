//! Remarks that the validators alone do not give: likely slips, and what attrium's own parts do.

use attrium_lookup::{Binding, Dunder, Host, Outcome};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use super::host::{Live, Same, own_dict, super_parts};
use super::lookup::{Op, field_of};
use super::narrate::Narrator;
use super::report::{Report, Role};
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::Proxy;
use crate::ffi::{meta, object};
use crate::schema::{Computed, Delegate, Field, Schema, Storage, Tracking};
use crate::state::ModelRef;
use crate::support::errors::{class_name, nearest};
use crate::validate::Validator;

pub fn add(it: &Narrator<'_, '_>, report: &mut Report) {
    let is_field = field_of(it.obj, it.name).is_some();
    let dependencies = if it.lookup.continuation.is_none() {
        super::dependencies::notes(it.obj, it.name, is_field)
    } else {
        Vec::new()
    };
    let notes = [empty_slot(it), stranded_special(it), idle_descriptor(it), spelling(it), own_part(it), lazy_proxy(it)];
    for note in notes.into_iter().flatten().chain(field(it)).chain(dependencies) {
        report.say(Role::Note, note);
    }
}

fn empty_slot(it: &Narrator<'_, '_>) -> Option<String> {
    let slot = it.lookup.winner.as_ref().filter(|_| it.lookup.binding == Some(Binding::SlotValue))?;
    let holder = super_parts(it.obj).map_or_else(|| it.obj.clone(), |(.., second)| second);
    object::bind(slot.value.bind(it.obj.py()).clone(), &holder).err()?;
    Some("the slot is empty, so reading it raises AttributeError".to_owned())
}

/// A special method that a dotted read finds and Python's syntax does not.
fn stranded_special(it: &Narrator<'_, '_>) -> Option<String> {
    let live = Live(it.obj.py());
    let name = it.name.to_string_lossy();
    let is_module_hook = it.obj.is_instance_of::<PyModule>() && matches!(&*name, "__getattr__" | "__dir__");
    if is_module_hook || !(crate::proxy::is_special_method(&name) || it.op == Op::Special) {
        return None;
    }
    let key = Same(it.name.clone());
    let class = Same(it.obj.get_type());
    let is_being_stored = it.lookup.outcome == Outcome::Instance;
    if it.obj.is_instance_of::<PyType>() {
        let is_for_instances = it.op == Op::Special && class::lookup(it.obj.cast().ok()?, it.name).is_some();
        is_for_instances
            .then(|| format!("the class's own {name} serves its instances; syntax asks the metaclass about the class"))
    } else if is_being_stored || live.stored(it.obj, &key).present().is_some() {
        Some(format!("{name} on the instance is ignored by Python's syntax, which asks the class for special methods"))
    } else {
        attrium_lookup::find(&live, &class, &live.spell(Dunder::GetAttr))
            .present()
            .filter(|_| Proxy::of(it.obj).is_none())?;
        let is_absent = attrium_lookup::find(&live, &class, &key).is_absent();
        is_absent.then(|| {
            format!("__getattr__ cannot supply {name} to Python's syntax, which asks the class for special methods")
        })
    }
}

fn idle_descriptor(it: &Narrator<'_, '_>) -> Option<String> {
    let winner = it.lookup.winner.as_ref().filter(|_| it.op == Op::Get && it.lookup.outcome == Outcome::Instance)?;
    (winner.descriptor.intercepts_reads() && !it.obj.is_instance_of::<PyModule>())
        .then(|| "only a class binds functions and calls __get__, so this one is handed out as it is".to_owned())
}

fn visible_names(obj: &Bound<'_, PyAny>) -> Vec<String> {
    let own_class = obj.cast::<PyType>().ok().cloned().or_else(|| Some(super_parts(obj)?.1));
    let classes = own_class.into_iter().chain([obj.get_type()]).flat_map(|class| class::mro(&class));
    let declared = classes.flat_map(|class| Namespace::of(&class).items()).map(|(name, _)| name);
    let stored = own_dict(obj).into_iter().flatten();
    let stored = stored.filter_map(|(name, _)| name.cast_into::<PyString>().ok());
    stored.chain(declared).map(|name| name.to_string_lossy().into_owned()).collect()
}

/// Name mangling, or a near miss.
fn spelling(it: &Narrator<'_, '_>) -> Option<String> {
    let is_new =
        it.lookup.winner.is_none() && it.lookup.shadowed.is_empty() && !matches!(it.lookup.outcome, Outcome::Native(_));
    (is_new || it.lookup.outcome == Outcome::Hook(Dunder::GetAttr)).then_some(())?;
    let (name, names) = (it.name.to_string_lossy(), visible_names(it.obj));
    let private = format!("__{}", name.trim_start_matches('_'));
    let is_mangled = |other: &&String| {
        other.strip_suffix(&private).is_some_and(|class| class.len() > 1 && class.starts_with('_'))
            && !name.ends_with("__")
    };
    match names.iter().find(is_mangled) {
        Some(mangled) => {
            Some(format!("name mangling: inside a class body {private} is short for {mangled}, which is there"))
        }
        None if names.iter().any(|other| *other == name) => None,
        // A hook may supply any name, and one special method is no slip for another.
        None if matches!(it.lookup.outcome, Outcome::Hook(_) | Outcome::Native(_)) => None,
        None if it.lookup.fallback.is_some() || crate::proxy::is_special_method(&name) => None,
        None => nearest(&name, names.into_iter().filter(|other| is_kin(&name, other)))
            .map(|near| format!("did you mean '{near}'?")),
    }
}

/// The underscores of special names would make any two of them look alike.
fn is_kin(name: &str, other: &str) -> bool {
    let core = |it: &str| it.trim_matches('_').to_owned();
    !other.starts_with("__") || (name.starts_with('_') && strsim::osa_distance(&core(name), &core(other)) <= 1)
}

fn own_part(it: &Narrator<'_, '_>) -> Option<String> {
    let py = it.obj.py();
    let winner = it.lookup.winner.as_ref()?.value.bind(py);
    if let Ok(delegate) = winner.cast_exact::<Delegate>() {
        return Some(delegate.get().describe().replacen('D', "d", 1).trim_end_matches('.').to_owned());
    }
    let computed = winner.cast_exact::<Computed>().ok()?.get();
    Some(
        match (&computed.tracking, computed.depends_on.as_ref().and_then(|paths| paths.extract::<Vec<String>>(py).ok()))
        {
            (Tracking::Reads, _) => "cached until something that it read changes".to_owned(),
            (_, None) => "cached until any field changes, or something else that it read".to_owned(),
            (_, Some(paths)) if paths.is_empty() => "computed once".to_owned(),
            (_, Some(paths)) => format!("cached until one of these changes: {}", paths.join(", ")),
        },
    )
}

fn lazy_proxy(it: &Narrator<'_, '_>) -> Option<String> {
    let proxy = Proxy::of(it.obj).filter(|proxy| proxy.held_target().is_none())?;
    let why = if proxy.source().is_some() { "its factory would be called for one" } else { "its __init__ has not run" };
    Some(format!("the proxy holds no target: {why}"))
}

fn field(it: &Narrator<'_, '_>) -> Vec<String> {
    let Some(field) = field_of(it.obj, it.name).filter(|_| it.lookup.continuation.is_none()) else { return Vec::new() };
    let (py, options) = (it.obj.py(), field.get().options());
    let validator =
        field.get().binding().and_then(|binding| binding.compiled(py)).map(|compiled| compiled.validator.bind(py));
    let mut demands: Vec<_> = validator
        .iter()
        .flat_map(|validator| [vec![Validator::describe(validator)], Validator::conditions(validator)])
        .flatten()
        .collect();
    demands.extend(options.checks.iter().map(|check| check.get().describe(py)));
    let traits = [
        (options.converter.is_some(), "converted first"),
        (options.readonly || options.key, "read-only"),
        (options.set_once, "set once"),
        (options.weak, "held weakly"),
    ];
    let traits = traits.into_iter().filter(|(has, _)| *has).map(|(_, word)| format!("; {word}"));
    vec![
        format!("the field must be {}{}", demands.join(", "), traits.collect::<String>()),
        format!("its value lives in {}", home(it, &field)),
    ]
}

fn home(it: &Narrator<'_, '_>, field: &Bound<'_, Field>) -> String {
    let py = it.obj.py();
    let stored = |store: &Bound<'_, PyAny>| format!("a {}, which each read asks", class_name(store));
    let model = ModelRef::of(it.obj).ok().flatten();
    if let Some(model) = &model
        && let Some(info) = model.schema().find(it.name).filter(|info| info.storage == Storage::Store)
        && let Ok(store) = crate::store::store_of(model, info)
    {
        return stored(&store);
    }
    let schema = meta::data::<Schema>(&it.obj.cast::<PyType>().map_or_else(|_| it.obj.get_type(), Clone::clone));
    let schema = schema.as_ref().map(Bound::get);
    match schema.and_then(|schema| Some((schema, schema.find(it.name)?))) {
        Some((schema, info)) if info.storage == Storage::Store => {
            schema.declared_store(info).map(|store| stored(store.bind(py)))
        }
        Some(_) => Some("a slot of the object".to_owned()),
        None => field.get().options().own_store().map(|store| stored(store.bind(py))),
    }
    .unwrap_or_else(|| "the object's __dict__".to_owned())
}
