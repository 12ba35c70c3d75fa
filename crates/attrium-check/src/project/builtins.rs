//! What is known of the standard library's classes without their source.

use attrium_lookup::Answer;

/// Each with its base.
const CLASSES: &[(&str, &str)] = &[
    ("object", ""),
    ("type", "object"),
    ("abc.ABC", "object"),
    ("abc.ABCMeta", "type"),
    ("types.ModuleType", "object"),
    ("types.SimpleNamespace", "object"),
    ("typing.Generic", "object"),
    ("dict", "object"),
    ("collections.OrderedDict", "dict"),
    ("list", "object"),
    ("set", "object"),
    ("frozenset", "object"),
    ("tuple", "object"),
    ("str", "object"),
    ("bytes", "object"),
    ("int", "object"),
    ("float", "object"),
    ("BaseException", "object"),
    ("Exception", "BaseException"),
    ("AttributeError", "Exception"),
    ("LookupError", "Exception"),
    ("KeyError", "LookupError"),
    ("IndexError", "LookupError"),
    ("NameError", "Exception"),
    ("RuntimeError", "Exception"),
    ("NotImplementedError", "RuntimeError"),
    ("TypeError", "Exception"),
    ("ValueError", "Exception"),
];

const WITH_DICT: [&str; 5] =
    ["type", "types.ModuleType", "types.SimpleNamespace", "collections.OrderedDict", "BaseException"];

const OF_OBJECT: &str = "__class__ __delattr__ __dir__ __doc__ __eq__ __format__ __ge__ __getattribute__ __getstate__ __gt__ __hash__ \
    __init__ __init_subclass__ __le__ __lt__ __module__ __ne__ __new__ __reduce__ __reduce_ex__ __repr__ __setattr__ __sizeof__ __str__ \
    __subclasshook__ __dict__ __weakref__";

/// No built-in class here has these.
const OF_NONE: [&str; 9] = [
    "__getattr__",
    "__get__",
    "__set__",
    "__delete__",
    "__set_name__",
    "__missing__",
    "__copy__",
    "__deepcopy__",
    "__metaclass__",
];

/// Their own versions follow the usual rules.
const HOOKS: [&str; 3] = ["__getattribute__", "__setattr__", "__delattr__"];

const OF_DICT: &str = "clear copy fromkeys get items keys move_to_end pop popitem setdefault update values";

/// Names that stand for themselves even where their module is among the checked files.
const FUNCTIONS: [&str; 13] = [
    "abc.abstractmethod",
    "collections.defaultdict",
    "dataclasses.dataclass",
    "functools.cached_property",
    "functools.total_ordering",
    "typing.final",
    "typing.override",
    "typing.no_type_check",
    "typing_extensions.Generic",
    "typing_extensions.final",
    "typing_extensions.override",
    "weakref.WeakKeyDictionary",
    "weakref.WeakValueDictionary",
];

pub fn class(name: &str) -> Option<&'static str> {
    CLASSES.iter().find(|(own, _)| *own == name).map(|(own, _)| *own)
}

pub fn is_known(name: &str) -> bool {
    class(name).is_some() || FUNCTIONS.contains(&name)
}

/// A decorator that hands back what it is given, give or take an attribute.
pub fn is_transparent(name: &str) -> bool {
    let last = name.rsplit('.').next().unwrap_or(name);
    is_known(name) && ["abstractmethod", "final", "override", "no_type_check", "total_ordering"].contains(&last)
}

pub fn order(name: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::successors(Some(name), |name| {
        CLASSES.iter().find(|(own, _)| own == name).and_then(|(_, base)| class(base))
    })
}

pub fn is_error_without_attribute_error(name: &str) -> bool {
    class(name)
        .is_some_and(|name| order(name).any(|it| it == "Exception") && order(name).all(|it| it != "AttributeError"))
}

pub fn has_instance_dict(name: &str) -> bool {
    WITH_DICT.contains(&name)
}

pub fn declares(class: &str, name: &str) -> Answer<()> {
    let is_in = |names: &str| names.split_ascii_whitespace().any(|own| own == name).then_some(()).into();
    match class {
        "object" if name.starts_with("__") => is_in(OF_OBJECT),
        "object" | "abc.ABC" | "typing.Generic" | "types.SimpleNamespace" => Answer::Absent,
        _ if OF_NONE.contains(&name) || HOOKS.contains(&name) => Answer::Absent,
        _ if name.starts_with("__") => Answer::Unknown,
        "dict" | "collections.OrderedDict" => is_in(OF_DICT),
        _ => is_in("args add_note with_traceback mro append count index pop add copy real imag"),
    }
}
