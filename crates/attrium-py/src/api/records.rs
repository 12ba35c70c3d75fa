//! Binding objects to records, and removing those.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};

use crate::ffi::model::is_model_class;
use crate::ffi::{Current, class, intern};
use crate::schema::{FieldInfo, Schema, Storage, ValueSource};
use crate::state::{CONTEXTS, ModelRef, State};
use crate::store::{self, CallStore, Record, fields_by_store};
use crate::support::errors::{RecordExists, RecordMissing, ReentryError, ValidationError, brief, class_name};
use crate::support::store_protocol::require_store;
use crate::transaction::{self, Origin, Transaction};
use crate::write::construct;

/// Return an object bound to a record that already exists, in `store` if one is given. Nothing is written.
///
/// >>> rows = {"alien": {"year": 1979}}
/// >>> class Film(Model, store=MappingStore(rows)):
/// ...     title: str = field(key=True)
/// ...     year: int
/// >>> attach(Film, title="alien").year
/// 1979
#[pyfunction(signature = (cls, store = None, /, **keys))]
pub fn attach<'py>(
    cls: &Bound<'py, PyType>,
    store: Option<&Bound<'py, PyAny>>,
    keys: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    stored_schema(cls, "attach")?;
    bind(cls, store, keys.into_iter().flatten().collect(), Existence::Unknown)
}

/// Attach to the record with these keys, or create it with these values. It is safe against others doing the same.
///
/// >>> class Counter(Model, store=MappingStore({"home": {"hits": 7}})):
/// ...     page: str = field(key=True)
/// ...     hits: int
/// >>> ensure(Counter, page="home", hits=0).hits, ensure(Counter, page="help", hits=0).hits
/// (7, 0)
#[pyfunction(signature = (cls, store = None, /, **values))]
pub fn ensure<'py>(
    cls: &Bound<'py, PyType>,
    store: Option<&Bound<'py, PyAny>>,
    values: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    // Others may create and remove the record between our attempts.
    const ATTEMPTS: usize = 10;
    let (py, schema) = (cls.py(), stored_schema(cls, "ensure")?);
    let is_stored = |name: &Bound<'py, PyAny>| {
        name.cast().ok().and_then(|name| schema.get().find(name)).is_some_and(|it| it.storage == Storage::Store)
    };
    let others: Pairs<'py> = values.into_iter().flatten().filter(|(name, _)| !is_stored(name)).collect();
    let attempt = || match bind(cls, store, others.clone(), Existence::Unknown) {
        Err(error) if error.is_instance_of::<RecordMissing>(py) => {
            let obj = unbuilt(cls, store)?;
            let init = || obj.call_method(intern!(py, "__init__"), (), values).map(drop);
            if is_model_class(cls) { construct::around_init(&obj, &[], &init) } else { init() }.map(|()| obj.clone())
        }
        outcome => outcome,
    };
    let lost_race =
        |outcome: &PyResult<_>| outcome.as_ref().is_err_and(|error| error.is_instance_of::<RecordExists>(py));
    (1..ATTEMPTS).map(|_| attempt()).find(|outcome| !lost_race(outcome)).unwrap_or_else(attempt)
}

/// Return an object for each record. The store needs a method `keys(cls)`.
///
/// >>> class Film(Model, store=MappingStore({"alien": {"year": 1979}})):
/// ...     title: str = field(key=True)
/// ...     year: int
/// >>> attach_all(Film)
/// [Film(title='alien', year=1979)]
#[pyfunction(signature = (cls, store = None, /))]
pub fn attach_all<'py>(
    cls: &Bound<'py, PyType>,
    store: Option<&Bound<'py, PyAny>>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let (py, schema) = (cls.py(), stored_schema(cls, "attach_all")?);
    let source = store.map(require_store).transpose()?.cloned().or(store::class_store(&schema)?);
    let Some(list) = source.map(|it| it.getattr_opt(intern!(py, "keys"))).transpose()?.flatten() else {
        return Err(wrong("attach_all", cls, "needs a store that can list its records with keys(cls)"));
    };
    let names = schema.get().fields.iter().filter(|info| info.field.get().options().key);
    let names: Vec<_> = names.map(|info| info.name.bind(py).clone().into_any()).collect();
    let attach = |key: Bound<'py, PyAny>| {
        let parts = if names.len() > 1 { key.extract()? } else { vec![key] };
        bind(cls, store, names.iter().cloned().zip(parts).collect(), Existence::Known)
    };
    list.call1((cls,))?.try_iter()?.collect::<PyResult<Vec<_>>>()?.into_iter().map(attach).collect()
}

type Pairs<'py> = Vec<(Bound<'py, PyAny>, Bound<'py, PyAny>)>;

/// Whether the key comes from the store itself.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Existence {
    Known,
    Unknown,
}

fn wrong(function: &str, cls: &Bound<'_, PyType>, what: &str) -> PyErr {
    PyTypeError::new_err(format!("{function}({}) {what}", class::name(cls)))
}

fn stored_schema<'py>(cls: &Bound<'py, PyType>, function: &str) -> PyResult<Bound<'py, Schema>> {
    let schema = Schema::of(cls)?.filter(|schema| schema.get().has_stores);
    schema.ok_or_else(|| wrong(function, cls, "needs a Model or @managed class with stored fields"))
}

fn unbuilt<'py>(cls: &Bound<'py, PyType>, store: Option<&Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
    let obj = if is_model_class(cls) {
        construct::allocate(cls)?.into_object()
    } else {
        cls.call_method1(intern!(cls.py(), "__new__"), (cls,))?
    };
    if let Some(store) = store {
        State::ensure(&obj)?.get().set_own_store(require_store(store)?);
    }
    Ok(obj)
}

fn bind<'py>(
    cls: &Bound<'py, PyType>,
    store: Option<&Bound<'py, PyAny>>,
    keys: Pairs<'py>,
    existence: Existence,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, obj) = (cls.py(), unbuilt(cls, store)?);
    let model = ModelRef::require(&obj, "attach()")?;
    let wrong = |what: String| wrong("attach", cls, &what);
    construct::build(&model, Origin::Attached, || {
        for (name, value) in keys {
            if existence == Existence::Known
                && let Some(info) = model.schema().find(name.cast()?)
            {
                construct::put(&model, info, &value, ValueSource::Parsed)?;
                continue;
            }
            let info = &model.schema().fields[construct::parameter(&model, name.cast()?)?];
            if info.storage == Storage::Store {
                return Err(wrong(format!(
                    "writes nothing, so it takes no value for the stored field {}",
                    brief(&name)
                )));
            }
            construct::put(&model, info, &value, ValueSource::Given)?;
        }
        for info in model.schema().fields.iter().filter(|info| info.storage != Storage::Store) {
            if model.held(info)?.is_none() && !construct::apply_default(&model, info)? && info.field.get().options().key
            {
                return Err(wrong(format!("is missing the key '{}'", info.name)));
            }
        }
        if existence == Existence::Known {
            return Ok(());
        }
        // A read shows whether the record exists. A call store cannot say, and asking may be slow.
        let mut groups = fields_by_store(&model)?.into_iter().filter(|(store, _)| !store.is_instance_of::<CallStore>());
        groups.try_for_each(|(store, fields)| {
            respell_key(&model, &Record::of(&model, store.clone())?)?;
            match Record::of(&model, store)?.fetch(fields[0].name.bind(py)) {
                // A value that the store cannot read is there to be overwritten.
                Err(error) if error.is_instance_of::<ValidationError>(py) && is_about(&error, py, fields[0]) => Ok(()),
                other => other.map(drop),
            }
        })
    })?;
    Ok(obj)
}

fn is_about(error: &PyErr, py: Python<'_>, info: &FieldInfo) -> bool {
    info.storage == Storage::Store && error.value(py).getattr("field").and_then(|it| it.eq(&info.name)).unwrap_or(false)
}

/// A table may find a row under several spellings of its key. The objects of one record have to agree on one.
fn respell_key<'py>(model: &ModelRef<'py>, record: &Record<'py>) -> PyResult<()> {
    let Some(spell) = record.store.getattr_opt(intern!(model.py(), "_key_as_stored"))? else { return Ok(()) };
    let Ok(parts) = spell.call1((&record.class, &record.key))?.cast_into::<PyDict>() else { return Ok(()) };
    for (name, part) in parts {
        if let Some(info) = model.schema().find(name.cast()?) {
            construct::put(model, info, &part, ValueSource::Loaded)?;
        }
    }
    Ok(())
}

/// Delete the object's record. Its stored fields then raise `RecordMissing`.
///
/// >>> rows = {}
/// >>> class Film(Model, store=MappingStore(rows)):
/// ...     title: str = field(key=True)
/// ...     year: int
/// >>> remove(Film("alien", 1979))
/// >>> rows
/// {}
#[pyfunction(signature = (obj, /))]
pub fn remove(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let model = ModelRef::require(obj, "remove()")?;
    if !model.schema().has_stores {
        return Err(PyTypeError::new_err(format!(
            "remove() needs an object with stored fields, and {} has none",
            class_name(obj)
        )));
    }
    if transaction::is_in_transaction(&model)? {
        return Err(ReentryError::new_err("remove() cannot be undone, so the object must not be in a batch"));
    }
    store::delete(&model)
}

/// The stored objects of each batch that the running code has open, or `None` for a `transaction()`.
///
/// Their writes are not sent yet, so a store's own transaction has to nest a batch in each to be able to undo them.
#[pyfunction(signature = (store, /))]
pub fn enclosing_batches<'py>(store: &Bound<'py, PyAny>) -> PyResult<Vec<Option<Vec<Bound<'py, PyAny>>>>> {
    let py = store.py();
    transaction::join_store(store)?;
    let open: Vec<_> = CONTEXTS.with(py, Current::get(py)?.context, |context| {
        context.transactions.iter().map(|it| (Transaction(it.id), it.captures)).collect()
    });
    let mut batches = Vec::new();
    for (transaction, captures) in open {
        let members = transaction.with(py, |it| {
            let members = it.members.iter().filter(|_| !it.is_committing);
            members.map(|state| state.bind(py).clone()).collect::<Vec<_>>()
        });
        let objects = members.into_iter().flatten().filter_map(|state| {
            let obj = state.get().peek(py, |it| Some(it.lock.as_ref()?.obj.bind(py).clone()))?;
            ModelRef::require(&obj, "batch()").ok()?.schema().has_stores.then_some(obj)
        });
        batches.push((!captures).then(|| objects.collect()));
    }
    Ok(batches)
}
