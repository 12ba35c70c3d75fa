//! Each special method that a proxy can forward, and how.

use std::sync::LazyLock;

use crate::support::imports::Import;

/// One special method that a proxy can forward.
pub struct Special {
    pub name: String,
    pub way: Way,
    pub group: Group,
}

/// How a special method reaches the target.
pub enum Way {
    /// `function(target, *arguments)`, which also knows Python's fallbacks.
    Function(Import),
    /// The same, with proxies among the arguments replaced by their targets.
    Operator(Import),
    /// The operator with its operands swapped, and its in-place form with that one's number in `BINARY_OP`.
    Reflected(Import, Option<(Import, u8)>),
    /// The target's own special method.
    Method,
    /// Proxies may add names.
    Dir,
    Repr,
    Get,
    AsyncEnter,
    /// A helper that is given the proxy itself.
    Helper(Import),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Group {
    /// Each object has it, so `Proxy` itself does.
    Universal,
    Ordinary,
    /// It comes with the entry before it, the forward operator.
    Reflected,
    /// When the result is the target, the proxy takes its place.
    ReturnsSelf,
    /// It changes the target, and returns it.
    InPlace,
    Write,
    Descriptor,
    /// A name that only libraries ask for. A proxy has it only once it knows its target's class.
    Mark,
}

/// In the order of their numbers in `BINARY_OP`.
const OPERATORS: [&str; 13] =
    ["add", "and", "floordiv", "lshift", "matmul", "mul", "mod", "or", "pow", "rshift", "sub", "truediv", "xor"];
const FIRST_IN_PLACE: u8 = 13;

pub static TABLE: LazyLock<Vec<Special>> = LazyLock::new(|| {
    use Group::{Descriptor, InPlace, Ordinary, Reflected, ReturnsSelf, Universal, Write};
    let mut table = Vec::new();
    let mut add = |name: &str, way, group| table.push(Special { name: format!("__{name}__"), way, group });
    let operator = |name: &str| Import::new("_operator", name.to_owned().leak());
    let builtin = |name| Import::new("builtins", name);
    for (number, name) in (FIRST_IN_PLACE..).zip(OPERATORS) {
        let plain = || match name {
            "pow" => builtin("pow"),
            "and" | "or" => operator(&format!("{name}_")),
            _ => operator(name),
        };
        let in_place = || operator(&format!("i{name}"));
        add(name, Way::Operator(plain()), Ordinary);
        add(&format!("r{name}"), Way::Reflected(plain(), Some((in_place(), number))), Reflected);
        add(&format!("i{name}"), Way::Operator(in_place()), InPlace);
    }
    add("divmod", Way::Operator(builtin("divmod")), Ordinary);
    add("rdivmod", Way::Reflected(builtin("divmod"), None), Reflected);
    for (names, group) in [(&["eq", "ne", "lt", "le", "gt", "ge"][..], Universal), (&["getitem", "contains"], Ordinary)]
    {
        names.iter().for_each(|name| add(name, Way::Operator(operator(name)), group));
    }
    for (names, module, group) in [
        (&["str", "format", "hash"][..], "builtins", Universal),
        (
            &["len", "abs", "int", "float", "complex", "bytes", "bool", "round", "reversed", "next", "anext"],
            "builtins",
            Ordinary,
        ),
        (&["iter", "aiter"], "builtins", ReturnsSelf),
        (&["neg", "pos", "invert", "index", "call"], "_operator", Ordinary),
        (&["setitem", "delitem"], "_operator", Write),
        (&["trunc", "floor", "ceil"], "math", Ordinary),
        (&["fspath"], "os", Ordinary),
    ] {
        names.iter().for_each(|name| add(name, Way::Function(Import::new(module, name)), group));
    }
    for name in ["exit", "aexit", "await", "length_hint", "instancecheck", "subclasscheck", "buffer", "release_buffer"]
    {
        add(name, Way::Method, Ordinary);
    }
    for name in ["set", "delete", "set_name"] {
        add(name, Way::Method, Descriptor);
    }
    add("get", Way::Get, Descriptor);
    add("enter", Way::Method, ReturnsSelf);
    add("aenter", Way::AsyncEnter, Ordinary);
    for name in ["array_ufunc", "array_function"] {
        add(name, Way::Helper(Import::new("attrium._proxy_arrays", name)), Ordinary);
    }
    add("array", Way::Function(Import::new("attrium._proxy_arrays", "array")), Group::Mark);
    add("dataclass_fields", Way::Method, Group::Mark);
    add("repr", Way::Repr, Universal);
    add("dir", Way::Dir, Universal);
    assert!(table.len() <= u128::BITS as usize, "each entry has a bit in `Abilities`");
    table
});

pub fn find(name: &str) -> Option<&'static Special> {
    static BY_NAME: LazyLock<rustc_hash::FxHashMap<&str, &Special>> =
        LazyLock::new(|| TABLE.iter().map(|special| (special.name.as_str(), special)).collect());
    BY_NAME.get(name).copied()
}

/// Whether Python's syntax looks this name up on the class.
pub fn is_special_method(name: &str) -> bool {
    find(name).is_some_and(|special| special.group != Group::Mark)
}
