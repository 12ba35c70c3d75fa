//! The names of special methods, without their underscores.

/// Those that Python's syntax and built-ins look up on the class.
pub const SPECIAL: &str = "get set delete getattr getattribute setattr delattr del repr str bytes format hash bool dir call \
    eq ne lt le gt ge len getitem setitem delitem missing iter next reversed contains enter exit await aiter anext aenter aexit \
    add sub mul matmul truediv floordiv mod divmod pow lshift rshift and xor or neg pos abs invert complex int float index round fspath";

/// Those of the rest of Python, of Python 2 and of well-known libraries that could pass for a slip.
const OTHERS: &str = "init new set_name init_subclass class_getitem post_init getstate setstate div cmp coerce long hex oct \
    getslice setslice delslice nonzero unicode trunc floor ceil cinit unit units reduce";

fn lists(names: &str, core: &str) -> bool {
    names.split(' ').any(|name| name == core)
}

fn core(name: &str) -> Option<&str> {
    name.strip_prefix("__")?.strip_suffix("__")
}

pub fn is_special(name: &str) -> bool {
    let is_variant = |core: &str| {
        core.strip_prefix(['r', 'i'])
            .is_some_and(|plain| lists(SPECIAL.split_once(" add ").map_or("", |it| it.1), plain) || plain == "add")
    };
    core(name).is_some_and(|core| lists(SPECIAL, core) || is_variant(core))
}

pub fn is_known_dunder(name: &str) -> bool {
    is_special(name)
        || core(name).is_some_and(|core| {
            lists(OTHERS, core) || core.strip_prefix(['r', 'i']).is_some_and(|plain| lists(OTHERS, plain))
        })
}
