//! Each Python object that the extension uses, imported at first need to keep `import attrium` quick.

use pyo3::prelude::*;

use crate::ffi::GilOnce;

/// One name in one Python module.
pub struct Import {
    module: &'static str,
    name: &'static str,
    found: GilOnce<Py<PyAny>>,
}

impl Import {
    pub const fn new(module: &'static str, name: &'static str) -> Self {
        Self { module, name, found: GilOnce::new() }
    }

    pub fn get<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyAny>> {
        Ok(self.found.get_or_try_init(py, || Ok(py.import(self.module)?.getattr(self.name)?.unbind()))?.bind(py))
    }
}

// From the package. Its exception classes are in `errors.rs`.
pub static ANNOTATION_OF: Import = Import::new("attrium._annotations", "annotation_of");
pub static FORGET_ANNOTATION: Import = Import::new("attrium._annotations", "forget_annotation");
pub static WRITTEN_ANNOTATIONS: Import = Import::new("attrium._annotations", "written_annotations");
pub static BLANK: Import = Import::new("attrium._core", "blank");
pub static BRIEF: Import = Import::new("attrium._errors", "brief");
pub static START_TASK: Import = Import::new("attrium._async_observers", "start_task");
pub static INVARIANT: Import = Import::new("attrium._core", "invariant");
pub static COMPUTED: Import = Import::new("attrium._core", "computed");
pub static RESTORE_FIELD: Import = Import::new("attrium._core", "restore_field");
pub static IS_REQUIRED: Import = Import::new("attrium._dataclasses", "is_required");
pub static FALLBACK_FOR: Import = Import::new("attrium._missing_keys", "fallback_for");
pub static ALSO_DERIVED_FROM: Import = Import::new("attrium._errors", "also_derived_from");
pub static IS_AT_DEFAULT: Import = Import::new("attrium._layouts", "is_at_default");
pub static LAYOUT_OF: Import = Import::new("attrium._layouts", "layout_of");
pub static RECORD_ENTRIES: Import = Import::new("attrium._layouts", "record_entries");
pub static VALIDATOR_FOR: Import = Import::new("attrium._layouts", "validator_for");
pub static AS_WRITTEN: Import = Import::new("attrium._numbers", "as_written");
pub static IS_MULTIPLE: Import = Import::new("attrium._numbers", "is_multiple");
pub static FROM_TEXT: Import = Import::new("attrium._text", "from_text");
pub static TEXT_MAPPING_STORE: Import = Import::new("attrium._text", "text_mapping_store");
pub static TO_TEXT: Import = Import::new("attrium._text", "to_text");
pub static ORDERINGS: Import = Import::new("attrium._ordering", "ORDERINGS");
pub static DEEPCOPY_PROXY: Import = Import::new("attrium._proxy_copies", "deep_copy");
pub static REDUCE_PROXY: Import = Import::new("attrium._proxy_copies", "reduce");
pub static COPY_PROXY: Import = Import::new("attrium._proxy_copies", "shallow_copy");
pub static AS_ATTRIBUTE_ERROR: Import = Import::new("attrium._proxy_support", "as_attribute_error");
pub static ENTER_ASYNC: Import = Import::new("attrium._proxy_support", "enter_async");
pub static ONCE: Import = Import::new("attrium._proxy_support", "once");
pub static RUNNING_OPERATOR: Import = Import::new("attrium._proxy_support", "running_operator");
pub static SHADOWED: Import = Import::new("attrium._source", "Shadowed");
pub static LOCATE: Import = Import::new("attrium._source", "locate");
pub static LOAD_TARGET: Import = Import::new("attrium._targets", "load");

// From the standard library. The functions that proxies forward through are named in `proxy/table.rs`.
pub static ABC_INIT: Import = Import::new("_abc", "_abc_init");
pub static ABC_INSTANCECHECK: Import = Import::new("_abc", "_abc_instancecheck");
pub static CHAIN_MAP: Import = Import::new("collections", "ChainMap");
pub static DEQUE: Import = Import::new("collections", "deque");
pub static USER_LIST: Import = Import::new("collections", "UserList");
pub static ENUM: Import = Import::new("enum", "Enum");
pub static COLLECTION: Import = Import::new("collections.abc", "Collection");
pub static MAPPING: Import = Import::new("collections.abc", "Mapping");
pub static MUTABLE_MAPPING: Import = Import::new("collections.abc", "MutableMapping");
pub static MUTABLE_SEQUENCE: Import = Import::new("collections.abc", "MutableSequence");
pub static MUTABLE_SET: Import = Import::new("collections.abc", "MutableSet");
pub static SET: Import = Import::new("collections.abc", "Set");
pub static ITERATOR: Import = Import::new("collections.abc", "Iterator");
pub static COPY: Import = Import::new("copy", "copy");
pub static DEEPCOPY: Import = Import::new("copy", "deepcopy");
pub static DISPATCH_TABLE: Import = Import::new("copyreg", "dispatch_table");
pub static CACHED_PROPERTY: Import = Import::new("functools", "cached_property");
pub static PARTIAL: Import = Import::new("functools", "partial");
pub static MATCHES_PATTERN: Import = Import::new("fnmatch", "fnmatchcase");
pub static SIGNATURE: Import = Import::new("inspect", "signature");
pub static INTEGRAL: Import = Import::new("numbers", "Integral");
pub static NUMBER: Import = Import::new("numbers", "Number");
pub static INDEX: Import = Import::new("operator", "index");
pub static CLASSMETHOD: Import = Import::new("builtins", "classmethod");
pub static PROPERTY: Import = Import::new("builtins", "property");
pub static LOCAL: Import = Import::new("_thread", "_local");
pub static COROUTINE_TYPE: Import = Import::new("types", "CoroutineType");
pub static METHOD_TYPE: Import = Import::new("types", "MethodType");
pub static RESOLVE_BASES: Import = Import::new("types", "resolve_bases");
