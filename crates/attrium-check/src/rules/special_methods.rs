//! What the rules about special methods share. The lists have their names without the underscores.

use std::sync::LazyLock;

use attrium_lookup::Outcome;
use rustc_hash::FxHashMap;

use crate::project::{Class, Value};

/// Those that Python's syntax and built-ins look up on the class.
pub const SPECIAL: &str = "get set delete getattr getattribute setattr delattr del repr str bytes format hash bool dir call \
    eq ne lt le gt ge len getitem setitem delitem missing iter next reversed contains enter exit await aiter anext aenter aexit \
    add sub mul matmul truediv floordiv mod divmod pow lshift rshift and xor or neg pos abs invert complex int float index round fspath";

/// Those of the rest of Python, of Python 2 and of well-known libraries that could pass for a slip.
const OTHERS: &str = "init new set_name init_subclass class_getitem post_init getstate setstate div cmp coerce long hex oct \
    getslice setslice delslice nonzero unicode trunc floor ceil cinit unit units reduce getitems";

/// Each known name, and whether it is in [`SPECIAL`]. Operators come in reflected and in-place forms too.
static KNOWN: LazyLock<FxHashMap<String, bool>> = LazyLock::new(|| {
    let operators = SPECIAL.split(' ').skip_while(|name| *name != "add").take_while(|name| *name != "neg");
    let variants = operators
        .chain(["div"])
        .flat_map(|name| ["r", "i"].map(|prefix| (format!("__{prefix}{name}__"), name != "div")));
    let listed =
        |names: &'static str, is_special| names.split(' ').map(move |name| (format!("__{name}__"), is_special));
    listed(SPECIAL, true).chain(listed(OTHERS, false)).chain(variants).collect()
});

pub fn is_special(name: &str) -> bool {
    name.starts_with("__") && KNOWN.get(name) == Some(&true)
}

/// Whether the class answers for names that it does not define.
pub fn is_wrapper(class: Class<'_>) -> bool {
    ["__getattr__", "__getattribute__"].iter().any(|hook| class.method(hook).is_some())
}

/// Whether the class certainly has neither the method nor one that Python would use in its place.
pub fn lacks(class: Class<'_>, method: &'static str) -> bool {
    let fallbacks: &[&str] = match method {
        "__iter__" | "__reversed__" => &["__getitem__"],
        "__contains__" => &["__iter__", "__getitem__"],
        _ => &[],
    };
    let is_missing =
        |name| attrium_lookup::special(&class.project, &Value::Instance(class.id), name).outcome == Outcome::Missing;
    // Special methods are often added in a loop.
    is_missing(&method) && fallbacks.iter().all(is_missing) && !class.may_be_patched() && !class.changes_class()
}

pub fn is_known_dunder(name: &str) -> bool {
    KNOWN.contains_key(name)
}
