//! The names of special methods, without their underscores.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

/// Those that Python's syntax and built-ins look up on the class.
pub const SPECIAL: &str = "get set delete getattr getattribute setattr delattr del repr str bytes format hash bool dir call \
    eq ne lt le gt ge len getitem setitem delitem missing iter next reversed contains enter exit await aiter anext aenter aexit \
    add sub mul matmul truediv floordiv mod divmod pow lshift rshift and xor or neg pos abs invert complex int float index round fspath";

/// Those of the rest of Python, of Python 2 and of well-known libraries that could pass for a slip.
const OTHERS: &str = "init new set_name init_subclass class_getitem post_init getstate setstate div cmp coerce long hex oct \
    getslice setslice delslice nonzero unicode trunc floor ceil cinit unit units reduce";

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

pub fn is_known_dunder(name: &str) -> bool {
    KNOWN.contains_key(name)
}
