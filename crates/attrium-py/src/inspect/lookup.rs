//! What the rules said at one moment, with what only attrium knows of its own objects.

use attrium_lookup::{
    Binding, Definition, Descriptor, Dunder, Host, Kind, Outcome, Protocol, Refusal, Resolution, Scope, Step, Write,
};
use pyo3::prelude::*;
use pyo3::types::{PyModule, PyString, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::host::{Live, Same, is_compiled, super_parts};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::proxy::Proxy;
use crate::ffi::{class, meta, object};
use crate::proxy::{is_stock, stays_on_proxy};
use crate::schema::{Computed, Const, Field, Schema, Storage};

/// How many proxies or delegates deep an explanation follows a name.
pub const MAX_HOPS: u32 = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Get,
    Write(Write),
    Special,
}

impl Op {
    pub const ALL: [Self; 4] = [Self::Get, Self::Write(Write::Set), Self::Write(Write::Delete), Self::Special];

    pub fn word(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Write(Write::Set) => "set",
            Self::Write(Write::Delete) => "delete",
            Self::Special => "special",
        }
    }
}

/// A [`Definition`] that outlives the call.
pub struct Found {
    pub owner: Option<Py<PyType>>,
    pub value: Py<PyAny>,
    pub descriptor: Descriptor,
}

/// One place that a lookup has searched.
pub enum LookupStep {
    Classes { scope: Scope, missed: Vec<Py<PyType>>, found: Option<Found> },
    Dict { found: bool },
    NoDict,
}

/// Why a second lookup follows this one.
#[derive(Clone, Copy)]
pub enum Continuation {
    PastHook,
    Target,
}

/// The course of one lookup, as data.
pub struct LookupTrace {
    pub obj: Py<PyAny>,
    pub outcome: Outcome,
    /// Why attrium refuses, where Python's own rules would not.
    pub veto: Option<&'static str>,
    pub winner: Option<Found>,
    pub binding: Option<Binding>,
    pub looks: Vec<LookupStep>,
    pub shadowed: Vec<Found>,
    pub fallback: Option<Found>,
    pub continuation: Option<(Continuation, Box<Self>)>,
}

impl From<Definition<Live<'_>>> for Found {
    fn from(Definition { owner, value, descriptor }: Definition<Live<'_>>) -> Self {
        Self { owner: owner.map(|owner| owner.0.unbind()), value: value.unbind(), descriptor }
    }
}

impl Found {
    /// What the class has under the name, whether or not a read gets that far.
    pub fn in_class<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>, value: Bound<'py, PyAny>) -> Self {
        let owner = class::each_in_mro(class).find(|base| class::Namespace::of(base).get(name).is_some());
        Self { owner: owner.map(Bound::unbind), descriptor: Live(class.py()).descriptor(&value), value: value.unbind() }
    }
}

/// An attribute of one of the records that `dataclasses` keeps, which have slots and no hooks.
pub fn dataclass_detail<'py>(record: &Bound<'py, PyAny>, name: &str) -> Option<Bound<'py, PyAny>> {
    object::slot_value(record, &class::lookup(&record.get_type(), &PyString::intern(record.py(), name))?)
}

pub fn dataclass_field<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    let fields = class::lookup(class, crate::ffi::intern!(class.py(), "__dataclass_fields__"))?;
    crate::ffi::reflect::quiet_get(fields.cast_exact().ok()?, name)
}

/// Whether this `__setattr__` or `__delattr__` is the one of a frozen dataclass or attrs class, and will refuse the name.
fn is_frozen_hook<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, hook: &Found) -> bool {
    let (py, Some(owner)) = (obj.py(), &hook.owner) else { return false };
    let options = class::Namespace::of(owner.bind(py)).get(crate::ffi::intern!(py, "__dataclass_params__"));
    let is_frozen = options
        .and_then(|it| dataclass_detail(&it, "frozen"))
        .is_some_and(|it| it.is(pyo3::types::PyBool::new(py, true)));
    let function = hook.value.bind(py).cast_exact::<pyo3::types::PyFunction>().ok();
    let is_attrs =
        function.and_then(|it| it.getattr("__name__").ok()).is_some_and(|it| it.to_string().starts_with("_frozen_"));
    is_attrs || (is_frozen && (obj.get_type().is(owner) || dataclass_field(owner.bind(py), name).is_some()))
}

/// The field of this name, on a model or on any class.
pub fn field_of<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> Option<Bound<'py, Field>> {
    let class = match super_parts(obj) {
        Some((_, start, _)) => start,
        None => obj.cast::<PyType>().map_or_else(|_| obj.get_type(), Clone::clone),
    };
    match meta::data::<Schema>(&class) {
        Some(schema) => Some(schema.get().find(name)?.field.bind(obj.py()).clone()),
        None => class::each_in_mro(&class)
            .take_while(|base| !class::is_immutable(base))
            .find_map(|base| class::Namespace::of(&base).get(name)?.cast_into_exact().ok()),
    }
}

impl LookupTrace {
    pub fn of<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, op: Op, hops: u32) -> Self {
        let (live, key) = (Live(obj.py()), Same(name.clone()));
        let mut lookup = Self::keep(
            obj,
            match op {
                Op::Get => attrium_lookup::get(&live, obj, &key),
                Op::Write(Write::Set) => attrium_lookup::set(&live, obj, &key),
                Op::Write(Write::Delete) => attrium_lookup::delete(&live, obj, &key),
                Op::Special => attrium_lookup::special(&live, obj, &key),
            },
        );
        match lookup.outcome {
            Outcome::Hook(Dunder::SetAttr | Dunder::DelAttr)
                if lookup.winner.as_ref().is_some_and(|hook| is_frozen_hook(obj, name, hook)) =>
            {
                return lookup.vetoed("the object is frozen");
            }
            Outcome::Hook(hook) if hook != Dunder::GetAttr => {
                lookup.continuation = Some((Continuation::PastHook, Box::new(Self::past_hooks(obj, name, op, hops))));
            }
            Outcome::Native(hook) if lookup.is_our_hook(obj, hook) => {
                let hook = lookup.winner;
                let fallback = lookup.fallback.filter(|it| !is_compiled(it.value.bind(obj.py())));
                lookup = Self { fallback, ..Self::past_hooks(obj, name, op, hops) };
                lookup.winner = lookup.winner.or(hook.filter(|_| matches!(lookup.outcome, Outcome::Native(_))));
            }
            // Found in a compiled class, which may or may not call it.
            Outcome::Hook(hook)
                if lookup
                    .winner
                    .as_ref()
                    .is_some_and(|it| it.owner.is_some() && is_compiled(it.value.bind(obj.py()))) =>
            {
                lookup.outcome = Outcome::Native(hook);
            }
            _ if op == Op::Special
                && lookup.winner.as_ref().is_some_and(|it| is_stock(name, it.value.bind(obj.py()))) =>
            {
                lookup.follow_proxy(obj, name, op, hops);
            }
            _ => lookup.apply_own_descriptors(obj.py(), op),
        }
        lookup
    }

    fn is_our_hook(&self, obj: &Bound<'_, PyAny>, hook: Dunder) -> bool {
        let py = obj.py();
        let base = match () {
            () if Instance::of(obj).is_some() => crate::ffi::model::base(py),
            () if Proxy::of(obj).is_some() => crate::ffi::proxy::base(py),
            () => return false,
        };
        class::lookup(&base, &Live(py).spell(hook).0)
            .zip(self.winner.as_ref())
            .is_some_and(|(ours, it)| ours.is(&it.value))
    }

    fn past_hooks<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, op: Op, hops: u32) -> Self {
        let (live, key) = (Live(obj.py()), Same(name.clone()));
        if let Some(proxy) = Proxy::of(obj) {
            if proxy.is_readonly() && op != Op::Get {
                return Self::keep(obj, Resolution::decided(Outcome::Missing, None)).vetoed("the proxy is read-only");
            }
            if name == "__wrapped__" || !stays_on_proxy(proxy, name) {
                let hook = if op == Op::Get { Dunder::GetAttribute } else { Dunder::SetAttr };
                let mut lookup = Self::keep(obj, Resolution::decided(Outcome::Native(hook), None));
                lookup.follow_proxy(obj, name, op, if name == "__wrapped__" { MAX_HOPS } else { hops });
                return lookup;
            }
        }
        let protocol = match live.kind(obj) {
            Kind::Class(_) => Protocol::Type,
            Kind::Super { .. } => Protocol::Super,
            Kind::Instance if obj.is_instance_of::<PyModule>() => Protocol::Module,
            Kind::Instance => Protocol::Object,
        };
        let Op::Write(write) = op else {
            let mut lookup = Self::keep(obj, attrium_lookup::get_past_hooks(&live, protocol, obj, &key));
            lookup.apply_own_descriptors(obj.py(), op);
            return lookup;
        };
        let mut lookup = Self::keep(obj, attrium_lookup::write_past_hooks(&live, write, obj, &key));
        lookup.apply_own_descriptors(obj.py(), op);
        match Instance::of(obj).and_then(|model| Some((model, model.class_data::<Schema>()?))) {
            Some((model, schema)) => lookup.judged_by_model(model, schema.get(), name, write),
            None => lookup,
        }
    }

    fn follow_proxy<'py>(&mut self, obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, op: Op, hops: u32) {
        if let Some(target) = Proxy::of(obj).and_then(Proxy::held_target).filter(|_| hops < MAX_HOPS) {
            self.continuation = Some((Continuation::Target, Box::new(Self::of(&target, name, op, hops + 1))));
        }
    }

    fn apply_own_descriptors(&mut self, py: Python<'_>, op: Op) {
        let Some(winner) = self.winner.as_ref().filter(|it| it.owner.is_some()).map(|it| it.value.bind(py)) else {
            return;
        };
        if matches!(op, Op::Write(_))
            && self.outcome == Outcome::DataDescriptor
            && class::name(&winner.get_type()) == "_tuplegetter"
        {
            (self.outcome, self.veto) =
                (Outcome::Refused(Refusal::ReadOnlyDescriptor), Some("a named tuple cannot be changed"));
        } else if let Ok(field) = winner.cast_exact::<Field>() {
            let model =
                crate::state::ModelRef::of(self.obj.bind(py)).ok().flatten().filter(|it| it.phase() == Phase::Built);
            let is_fixed = |it: crate::state::ModelRef<'_>| {
                it.schema().keywords.frozen || field.get().options().readonly || field.get().options().key
            };
            if matches!(op, Op::Write(_)) && model.is_some_and(is_fixed) {
                (self.outcome, self.veto) =
                    (Outcome::Refused(Refusal::ReadOnlyDescriptor), Some("the field is read-only"));
            }
            // The entry in the instance's dictionary is where the field keeps its value.
            self.shadowed.retain(|spot| spot.owner.is_some());
        } else if (winner.is_exact_instance_of::<Const>() && matches!(op, Op::Write(_)))
            || (winner.cast_exact::<Computed>().is_ok_and(|it| it.get().setter.is_none())
                && op == Op::Write(Write::Set))
        {
            self.outcome = Outcome::Refused(Refusal::ReadOnlyDescriptor);
        }
    }

    fn judged_by_model(
        mut self,
        model: &Instance<'_>,
        schema: &Schema,
        name: &Bound<'_, PyString>,
        write: Write,
    ) -> Self {
        let is_built = model.phase() == Phase::Built;
        let Some(info) = schema.find(name) else {
            return match () {
                () if self
                    .winner
                    .as_ref()
                    .is_some_and(|it| it.owner.is_some() && object::has_setter(it.value.bind(name.py()))) =>
                {
                    self
                }
                () if !schema.keywords.dict => self.vetoed("a model takes no names but its fields"),
                () if schema.keywords.frozen && is_built => self.vetoed("the object is frozen"),
                () => self,
            };
        };
        let options = info.field.get().options();
        let awaits_value =
            options.set_once && matches!(info.storage, Storage::Slot(offset) if model.get(offset).is_none());
        self.outcome = Outcome::DataDescriptor;
        match () {
            () if schema.keywords.frozen && is_built => self.vetoed("the object is frozen"),
            () if info.readonly && is_built && !awaits_value => self.vetoed("the field is read-only"),
            () if write == Write::Delete && (!options.deletable || info.storage == Storage::Store) => {
                self.vetoed("the field cannot be deleted")
            }
            () => self,
        }
    }

    fn vetoed(self, why: &'static str) -> Self {
        Self { outcome: Outcome::Refused(Refusal::ReadOnlyDescriptor), veto: Some(why), ..self }
    }

    fn keep<'py>(obj: &Bound<'py, PyAny>, resolution: Resolution<Live<'py>>) -> Self {
        let look = |step: Step<Live<'py>>| match step {
            Step::Classes { scope, missed, found } => LookupStep::Classes {
                scope,
                missed: missed.into_iter().map(|it| it.0.unbind()).collect(),
                found: found.map(Found::from),
            },
            Step::Dict { found } => LookupStep::Dict { found },
            Step::NoDict => LookupStep::NoDict,
        };
        Self {
            obj: obj.clone().unbind(),
            outcome: resolution.outcome,
            veto: None,
            winner: resolution.winner.map(Found::from),
            binding: resolution.binding,
            looks: resolution.steps.into_iter().map(look).collect(),
            shadowed: resolution.shadowed.into_iter().map(Found::from).collect(),
            fallback: resolution.fallback.map(Found::from),
            continuation: None,
        }
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        let spot = |spot: &Found| visit.call(&spot.owner).and_then(|()| visit.call(&spot.value));
        visit.call(&self.obj)?;
        self.winner.iter().chain(&self.shadowed).chain(&self.fallback).try_for_each(spot)?;
        for look in &self.looks {
            if let LookupStep::Classes { missed, found, .. } = look {
                missed.iter().try_for_each(|class| visit.call(class))?;
                found.iter().try_for_each(spot)?;
            }
        }
        self.continuation.as_ref().map_or(Ok(()), |(_, next)| next.traverse(visit))
    }
}
