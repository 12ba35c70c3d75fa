//! What is known of the standard library without its source.

use std::sync::LazyLock;

use attrium_lookup::Answer;
use rustc_hash::FxHashMap;

/// One line of `stdlib.txt`.
#[derive(Clone, Copy)]
struct Entry {
    name: &'static str,
    ancestors: &'static str,
    traits: &'static str,
    members: &'static str,
}

/// What a class of the standard library has under a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Member {
    ReadOnlyProperty,
    Slot,
    None,
    Other,
}

/// The base that stands for any class which `namedtuple()` makes.
pub const NAMED_TUPLE: &str = "collections.namedtuple";

static CLASSES: LazyLock<FxHashMap<&str, Entry>> = LazyLock::new(|| {
    let lines = || include_str!("stdlib.txt").lines().skip(1);
    let entry = |line: &'static str| {
        let mut parts = line.split('|');
        Some(Entry { name: parts.next()?, ancestors: parts.next()?, traits: parts.next()?, members: parts.next()? })
    };
    let made =
        Entry { name: NAMED_TUPLE, ancestors: "tuple object", traits: "", members: "__new__ __repr__ __getnewargs__" };
    let mut classes: FxHashMap<_, _> = lines().filter_map(entry).chain([made]).map(|it| (it.name, it)).collect();
    let backports =
        [("typing_extensions.Generic", "typing.Generic"), ("typing_extensions.Protocol", "typing.Protocol")];
    for (alias, name) in
        lines().filter(|line| !line.contains('|')).filter_map(|line| line.split_once('=')).chain(backports)
    {
        classes.extend(classes.get(name).map(|entry| (alias, *entry)));
    }
    classes
});

/// The mark of each member, by class and name.
static MEMBERS: LazyLock<FxHashMap<(&str, &str), &str>> = LazyLock::new(|| {
    let mut members = FxHashMap::default();
    for (class, entry) in CLASSES.iter().filter(|(class, entry)| **class == entry.name) {
        for member in entry.members.split(' ') {
            let (name, mark) = member.split_at(member.trim_end_matches(['!', '=', '-', '?']).len());
            members.insert((*class, name), mark);
        }
    }
    members
});

/// Modules whose names stand for themselves, even where their source is among the checked files.
const CORE_MODULES: [&str; 13] = [
    "abc",
    "attr",
    "attrs",
    "builtins",
    "collections",
    "_collections_abc",
    "dataclasses",
    "functools",
    "six",
    "types",
    "typing",
    "typing_extensions",
    "weakref",
];

/// Decorators that hand back what they are given, give or take an attribute.
const TRANSPARENT: [&str; 10] = [
    "abc.abstractmethod",
    "functools.total_ordering",
    "six.python_2_unicode_compatible",
    "typing.final",
    "typing.no_type_check",
    "typing.override",
    "typing.runtime_checkable",
    "typing_extensions.final",
    "typing_extensions.override",
    "typing_extensions.runtime_checkable",
];

/// The class's usual name, given any of its names.
pub fn class(name: &str) -> Option<&'static str> {
    CLASSES.get(name).filter(|entry| entry.name != NAMED_TUPLE).map(|entry| entry.name)
}

pub fn is_core(dotted: &str) -> bool {
    CORE_MODULES.contains(&dotted.split_once('.').map_or(dotted, |(top, _)| top))
}

pub fn is_known(name: &str) -> bool {
    const FUNCTIONS: [&str; 5] =
        ["collections.namedtuple", "dataclasses.dataclass", "dataclasses.field", "typing.NamedTuple", "weakref.proxy"];
    is_core(name) && (class(name).is_some() || is_transparent(name) || FUNCTIONS.contains(&name))
}

pub fn is_transparent(name: &str) -> bool {
    TRANSPARENT.contains(&name)
}

pub fn order(name: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::once(name)
        .chain(CLASSES.get(name).into_iter().flat_map(|entry| entry.ancestors.split_ascii_whitespace()))
}

fn has_trait(class: &str, letter: char) -> bool {
    CLASSES.get(class).is_some_and(|entry| entry.traits.contains(letter))
}

pub fn has_instance_dict(class: &str) -> bool {
    has_trait(class, 'd')
}

pub fn has_weak_references(class: &str) -> bool {
    has_trait(class, 'w')
}

pub fn has_abc_metaclass(class: &str) -> bool {
    has_trait(class, 'a')
}

pub fn declares(class: &str, name: &str) -> Answer<Member> {
    match class {
        "object" if ["__module__", "__dict__", "__weakref__"].contains(&name) => return Answer::Present(Member::Other),
        "object" if !name.starts_with("__") => return Answer::Absent,
        "threading.local" if ["__setattr__", "__delattr__"].contains(&name) => return Answer::Present(Member::Other),
        NAMED_TUPLE if !name.starts_with("__") => return Answer::Unknown,
        _ => {}
    }
    match MEMBERS.get(&(class, name)).copied() {
        None => Answer::Absent,
        Some("?") => Answer::Unknown,
        Some("!") => Answer::Present(Member::ReadOnlyProperty),
        Some("=") if class != "object" => Answer::Present(Member::Slot),
        Some("-") => Answer::Present(Member::None),
        Some(_) => Answer::Present(Member::Other),
    }
}
