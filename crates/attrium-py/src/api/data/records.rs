//! Loads a class with fields from a mapping. A model is filled directly.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString, PyTuple, PyType, PyWeakrefReference};

use super::collections::{entries_of, is_sequence};
use super::form::{ClassPlan, Form};
use super::loader::{Any, Loaded, Loader, Stop};
use super::problems::Detail;
use crate::ffi::container::{Checked, Owner, Shape};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{class, fast_path, meta, object};
use crate::schema::{BuildPlan, Field, FieldInfo, Schema, Storage, ValueSource};
use crate::state::ModelRef;
use crate::store;
use crate::support::errors::{is_refusal, suggestion};
use crate::transaction::{self, Origin};
use crate::validate::{Key, Kind, Validator};
use crate::write::construct;

/// The objects of a load that have stored fields. A load that fails must leave no record.
#[derive(Default)]
pub struct NewRecords<'py> {
    /// Each with whether its record exists. One that its own constructor made has it at once.
    objects: Vec<(ModelRef<'py>, bool)>,
}

impl<'py> NewRecords<'py> {
    pub fn add_constructed(&mut self, made: &Any<'py>) -> PyResult<()> {
        self.objects.extend(ModelRef::of(made)?.filter(|model| model.schema().has_stores).map(|model| (model, true)));
        Ok(())
    }

    pub fn mark(&self) -> usize {
        self.objects.len()
    }

    pub fn forget_since(&mut self, mark: usize) {
        for (model, _) in self.objects.drain(mark..).filter(|(_, exists)| *exists) {
            // The error that made the load fail is the one to report.
            drop(store::delete(&model));
        }
    }

    pub fn remove(&mut self) {
        self.forget_since(0);
    }

    pub fn create(&mut self) -> PyResult<()> {
        for (model, exists) in self.objects.iter_mut().filter(|(_, exists)| !*exists) {
            construct::build(model, Origin::New, || Ok(()))?;
            *exists = true;
        }
        Ok(())
    }
}

/// A model whose slots are being filled. Nothing else can reach it yet.
pub struct Filling<'a, 'py> {
    instance: Instance<'py>,
    class: &'a Bound<'py, PyType>,
    pub schema: &'a Schema,
    /// The validators that type arguments put in the place of some fields' own.
    narrowed: &'a [Key],
    /// A bit for each of the first 64 fields that the data has named, and words for the others.
    given: (u64, Vec<u64>),
    count: usize,
    pub is_valid: bool,
}

/// How a field takes its value.
pub enum Route<'a, 'py> {
    /// What the validator loads goes into the slot.
    Slot(&'a Bound<'py, Validator>),
    /// A list is loaded straight into a checked one.
    List(&'a Bound<'py, Validator>),
    /// What is loaded goes through the field's own validation.
    Checked(&'a Bound<'py, Validator>),
    Converter(&'a Bound<'py, Validator>),
}

pub fn schema_of<'py>(py: Python<'py>, plan: &ClassPlan) -> Option<Bound<'py, Schema>> {
    (plan.form == Form::Model && plan.layout.is_none()).then(|| meta::data(plan.class.bind(py)))?
}

/// Keys are too short for a call of `memcmp` to pay.
#[inline]
fn is_key(info: &FieldInfo, text: &[u8]) -> bool {
    info.key_text.len() == text.len() && info.key_text.bytes().zip(text).all(|(own, other)| own == *other)
}

pub fn narrowed_by(validator: &Validator) -> &[Key] {
    if let Kind::Record(_, attributes) = &validator.kind { attributes } else { &[] }
}

impl<'a, 'py> Filling<'a, 'py> {
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of every object")]
    pub fn begin(validator: &'a Bound<'py, Validator>, schema: &'a Bound<'py, Schema>) -> PyResult<Self> {
        let (class, schema) = (schema.get().class.bind(schema.py()), schema.get());
        let quickly =
            (schema.is_ready() && !schema.keywords.mixin).then(|| Instance::allocate_quickly(class)).flatten();
        let instance = quickly.unwrap_or_else(|| construct::allocate(class))?;
        instance.set_phase(Phase::Building);
        let (narrowed, given) = (narrowed_by(validator.get()), (0, Vec::new()));
        Ok(Self { instance, class, schema, narrowed, given, count: 0, is_valid: true })
    }

    /// The field that data most likely names next.
    #[inline]
    pub fn expected(&self) -> Option<(usize, &'a FieldInfo)> {
        self.schema.fields.get(self.count).filter(|info| info.is_loaded).map(|info| (self.count, info))
    }

    /// `false` if the field has been named before.
    #[inline]
    pub fn mark_given(&mut self, index: usize) -> bool {
        let (first, others) = &mut self.given;
        let word = if index < 64 {
            first
        } else {
            others.resize(self.schema.fields.len() / 64, 0);
            &mut others[index / 64 - 1]
        };
        let bit = 1 << (index % 64);
        let is_new = *word & bit == 0;
        *word |= bit;
        self.count += usize::from(is_new);
        is_new
    }

    /// Stores a value that needs nothing done to it.
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of every field")]
    pub fn try_fill(&self, info: &FieldInfo, value: &Any<'py>) -> bool {
        let Storage::Slot(offset) = info.storage else { return false };
        let fits = info.plan_if_any().is_some_and(|plan| plan.refills && plan.fill.accepts(value))
            && self.narrowed.is_empty()
            && !object::exact_float(value).is_some_and(f64::is_nan);
        if fits {
            self.instance.swap(offset, Some(value.clone()));
        }
        fits
    }

    #[inline]
    pub fn route(&self, info: &'a FieldInfo) -> PyResult<Route<'a, 'py>> {
        let (py, binding) = (self.class.py(), info.field.get().binding()?);
        let own = binding.compiled(py)?.validator.bind(py);
        let narrowed = self.narrowed.iter().find(|it| object::str_equal(it.name.bind(py), info.name.bind(py)));
        let is_plain = || {
            binding.options.only_has_validator() && matches!(info.storage, Storage::Slot(_)) && fast_path::is_enabled()
        };
        Ok(match (narrowed.map(|it| it.validator.bind(py)), &own.get().kind) {
            (narrowed, _) if binding.options.converter.is_some() => Route::Converter(narrowed.unwrap_or(own)),
            (Some(narrowed), _) => Route::Checked(narrowed),
            (None, _) if is_plain() && !own.get().makes_containers => Route::Slot(own),
            (None, Kind::List(item, _)) if is_plain() && !item.get().makes_containers => Route::List(own),
            (None, _) => Route::Checked(own),
        })
    }

    #[inline]
    pub fn new_list(&self, info: &FieldInfo, validator: &Bound<'py, Validator>) -> PyResult<Bound<'py, PyList>> {
        let owner = PyWeakrefReference::new(self.instance.object())?;
        let list =
            Checked::create(Shape::List, validator, Owner { field: info.field.bind(owner.py()), owner: Some(&owner) })?;
        Checked::of(&list).inspect(|list| list.set_ownership(info.ownership(), 0));
        Ok(list.cast_into()?)
    }

    #[inline]
    pub fn fill(&self, info: &FieldInfo, value: Any<'py>) {
        if let Storage::Slot(offset) = info.storage {
            self.instance.swap(offset, Some(value));
        }
    }

    fn model(&self) -> PyResult<ModelRef<'py>> {
        ModelRef::require(self.instance.object(), "load()")
    }
}

impl<'py> Loader<'py> {
    pub fn record(&mut self, validator: &Bound<'py, Validator>, plan: &ClassPlan, value: &Any<'py>) -> Loaded<'py> {
        let schema = schema_of(self.py, plan);
        if let (Some(schema), Ok(dict)) = (&schema, value.cast_exact::<PyDict>()) {
            return self.fill_model(validator, schema, crate::ffi::container::entries(dict));
        }
        if value.is_instance(plan.class.bind(self.py))? {
            return self.check(validator, value);
        }
        let is_tuple = class::derives_from(plan.class.bind(self.py), &self.py.get_type::<PyTuple>());
        match (entries_of(value)?, &plan.layout, &schema) {
            (Some(entries), Some(layout), _) => self.call_class(validator, plan, layout, entries, false),
            (Some(entries), _, Some(schema)) => self.fill_model(validator, schema, entries.into_iter()),
            (None, Some(layout), _) if is_tuple && is_sequence(value) => {
                if value.len()? > layout.parameters.len() {
                    return Err(self.must_be(format!("of length <= {}", layout.parameters.len()), value));
                }
                let keys = layout.parameters.iter().map(|it| it.key.bind(self.py).clone().into_any());
                let entries =
                    keys.zip(value.try_iter()?).map(|(key, item)| Ok((key, item?))).collect::<PyResult<_>>()?;
                self.call_class(validator, plan, layout, entries, true)
            }
            _ => self.check_or_parse(validator, value),
        }
    }

    #[inline]
    fn fill_model(
        &mut self,
        validator: &Bound<'py, Validator>,
        schema: &Bound<'py, Schema>,
        entries: impl Iterator<Item = (Any<'py>, Any<'py>)>,
    ) -> Loaded<'py> {
        let mut filling = Filling::begin(validator, schema)?;
        for (key, value) in entries {
            // The keys that a parser makes are not interned.
            let is_spelt =
                |info: &FieldInfo| key.cast_exact().ok().and_then(object::utf8).is_some_and(|text| is_key(info, text));
            let found = filling.expected().filter(|(_, info)| info.key.is(&key) || is_spelt(info));
            let Some((index, info)) =
                found.or_else(|| filling.schema.find_key(key.cast::<PyString>().ok()?.to_str().ok()?))
            else {
                self.non_finite.excuse(&value);
                filling.is_valid &= self.pass_over(filling.class, &key, || filling.schema.keys())?;
                continue;
            };
            filling.mark_given(index);
            if self.is_text || !filling.try_fill(info, &value) {
                self.in_field(&mut filling, info, |this, filling| this.fill_field(filling, info, &value))?;
            }
        }
        self.complete(filling)
    }

    /// Runs what gives one field its value.
    #[inline]
    pub fn in_field<'a>(
        &mut self,
        filling: &mut Filling<'a, 'py>,
        info: &FieldInfo,
        body: impl FnOnce(&mut Self, &Filling<'a, 'py>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let first = self.problems.len();
        let applied = std::mem::replace(&mut self.applies_constraints, true);
        let outcome = body(self, filling);
        self.applies_constraints = applied;
        outcome.or_else(|stop| {
            filling.is_valid = false;
            let field = (filling.class, info.name.bind(self.py), !info.field.get().options().repr);
            self.locate(first, info.key.bind(self.py), Some(field), stop)
        })
    }

    #[inline]
    pub fn fill_field(&mut self, filling: &Filling<'_, 'py>, info: &FieldInfo, value: &Any<'py>) -> Result<(), Stop> {
        match filling.route(info)? {
            Route::Slot(validator) => self.load(validator, value).map(|loaded| filling.fill(info, loaded)),
            Route::List(validator) if let Ok(given) = value.cast_exact::<PyList>() => {
                let list = filling.new_list(info, validator)?;
                self.nested(|this| this.fill_list(validator, &list, given.iter()))?;
                filling.fill(info, list.into_any());
                Ok(())
            }
            Route::List(validator) | Route::Checked(validator) => {
                let loaded = self.load(validator, value)?;
                self.put(filling, info, &loaded)
            }
            Route::Converter(validator) => {
                let converted = self.convert_for(info, validator, value)?;
                self.put(filling, info, &converted)
            }
        }
    }

    pub fn put(&mut self, filling: &Filling<'_, 'py>, info: &FieldInfo, value: &Any<'py>) -> Result<(), Stop> {
        let judged =
            Field::judge(info.field.bind(self.py), Some(filling.instance.object()), value, ValueSource::Parsed);
        let validated = judged.map_err(|failure| self.fail(failure))?;
        Ok(construct::put_validated(&filling.model()?, info, validated)?)
    }

    /// A converter gets the data, as from a constructor, and what it makes is loaded. One that cannot use the data gets
    /// the loaded value instead, so that what `dump` wrote comes back.
    fn convert_for(&mut self, info: &FieldInfo, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        let (py, binding) = (self.py, info.field.get().binding()?);
        let exact = self.exact_decimal(validator, value)?;
        let failure = match binding.convert(exact.as_ref().unwrap_or(value)) {
            Ok(converted) => return self.load(validator, &converted),
            Err(failure) => failure,
        };
        if !matches!(&failure, crate::validate::ValidationFailure::Raised(error) if !error.is_instance_of::<PyException>(py))
            && let Some(loaded) = self.load_for_converter(validator, value)?.filter(|loaded| !loaded.is(value))
        {
            let converted = binding.convert(&loaded).map_err(|failure| self.fail(failure))?;
            return self.load(validator, &converted);
        }
        Err(self.fail(failure))
    }

    pub fn load_for_converter(
        &mut self,
        validator: &Bound<'py, Validator>,
        value: &Any<'py>,
    ) -> Result<Option<Any<'py>>, Stop> {
        let applied = std::mem::replace(&mut self.applies_constraints, false);
        let outcome = self.attempt(|this| this.load(validator, value));
        self.applies_constraints = applied;
        Ok(outcome?.ok())
    }

    /// Deals with a key that names no field. `false` if that is a problem.
    #[cold]
    pub fn pass_over<I: Iterator<Item = String>>(
        &mut self,
        class: &Bound<'py, PyType>,
        key: &Any<'py>,
        known: impl FnOnce() -> I,
    ) -> Result<bool, Stop> {
        if self.ignores_unknown {
            return Ok(true);
        }
        let name = key.cast::<PyString>().map_or_else(|_| PyString::new(self.py, ""), Clone::clone);
        let first = self.problems.len();
        let stop = self.note(Detail::Said(format!("is not a field{}", suggestion(&name, known()))));
        self.locate(first, key, Some((class, &name, false)), stop).map(|()| false)
    }

    /// Gives the other fields their defaults, and does the rest of what the constructor would.
    #[inline]
    pub fn complete(&mut self, mut filling: Filling<'_, 'py>) -> Loaded<'py> {
        let is_whole = filling.count == filling.schema.fields.len() || self.apply_defaults(&mut filling)?;
        if !filling.is_valid {
            return Err(Stop::Invalid);
        }
        if is_whole && filling.schema.build_plan == BuildPlan::FieldsOnly {
            filling.instance.set_phase(Phase::Built);
            return Ok(filling.instance.into_object());
        }
        let model = filling.model()?;
        let rest = || construct::derive_defaults(&model).and_then(|()| construct::post_init(model.obj()));
        let outcome = if filling.schema.has_stores {
            let checked = rest().and_then(|()| transaction::check_new(&model, Origin::New));
            checked.map(|()| self.records.objects.push((model.clone(), false)))
        } else {
            construct::build(&model, Origin::New, rest)
        };
        outcome.map(|()| filling.instance.into_object()).map_err(|error| self.refused_by_class(error))
    }

    /// `false` if some default is yet to be derived.
    fn apply_defaults(&mut self, filling: &mut Filling<'_, 'py>) -> Result<bool, Stop> {
        let mut is_whole = true;
        for (index, info) in filling.schema.fields.iter().enumerate() {
            let (binding, is_given) = (info.field.get().binding()?, !filling.mark_given(index));
            let shared = binding.compiled_if_any().and_then(|it| it.shared_default());
            if is_given || shared.is_some_and(|default| filling.try_fill(info, default.bind(self.py))) {
                continue;
            }
            is_whole &= binding.options.derive.is_none();
            let is_required = !binding.options.has_default() && info.init && info.is_loaded;
            if is_required && !store::supplies_value(&filling.model()?, info)? {
                self.in_field(filling, info, |this, _| Err(this.note(Detail::Said("is missing".to_owned()))))?;
            } else if filling.is_valid && binding.options.derive.is_none() {
                construct::apply_default(&filling.model()?, info)?;
            }
        }
        Ok(is_whole)
    }

    pub fn refused_by_class(&mut self, error: PyErr) -> Stop {
        let is_about_store = error.is_instance_of::<crate::support::errors::RecordExists>(self.py);
        if is_refusal(self.py, &error) && !is_about_store { self.note(Detail::Raised(error)) } else { error.into() }
    }
}
