use attrium_lookup::Answer;

use super::{Mend, Report, rule};
use crate::facts::{Act, Event, Route};
use crate::project::{Class, Function, Value};
use crate::term::{Kind, Term};

rule! {
    /// `__slots__` takes away the place for weak references too, so `weakref.ref` and the weak collections raise
    /// `TypeError`.
    ///
    /// ```python
    /// import weakref
    ///
    ///
    /// class Leaf:
    ///     __slots__ = ("parent",)
    ///
    ///     def adopt(self, child):
    ///         child.parent = weakref.ref(self)
    /// ```
    "slots-without-weakref", Error, Function(check),
    fix: "add `\"__weakref__\"` to `__slots__`, or `weakref_slot=True` to the decorator", mendable
}

fn check(function: Function<'_>, report: &mut Report) {
    for (event, class) in failures(function) {
        report.add(
            function,
            event.at,
            format!("`{}` has no `__weakref__` slot, so this raises TypeError", class.name()),
        );
        if let Some(slots) = class.body().facts().binding("__slots__")
            && class.id.0 == function.id.0
            && can_have_slot(class)
        {
            report.mend(Mend::AddSlot(slots.at, "__weakref__".to_owned()));
        }
    }
}

/// Python refuses the slot in a class whose base has it, so of two that need it only the base gets it.
fn can_have_slot(class: Class<'_>) -> bool {
    let may_have_it = |it: Class<'_>| match it.slots() {
        Answer::Present(slots) => slots.iter().any(|it| it == "__weakref__"),
        other => !other.is_absent(),
    };
    let needs_it =
        |base: Class<'_>| class.project.functions(base.id.0).flat_map(failures).any(|(_, it)| it.id == base.id);
    !["int", "tuple", "bytes"].iter().any(|it| class.derives_from(it))
        && !class.may_have_slots_read()
        && !class.descendants().any(may_have_it)
        && !class.ancestors().skip(1).any(needs_it)
}

/// Each weak reference that the function makes to an object which cannot have one, with the object's class.
fn failures(function: Function<'_>) -> impl Iterator<Item = (&Event, Class<'_>)> {
    function.facts().events.iter().flat_map(move |event| {
        candidates(event).into_iter().flatten().filter_map(move |(target, holder, maker)| {
            let is_candidate = target.is_parameter(0) || matches!(target.peeled().kind(), Kind::Call(..));
            let class = is_candidate.then(|| function.class_of(target))?.filter(|it| it.lacks_weak_references())?;
            let is_weak = match maker {
                Maker::Function => ["weakref.ref", "weakref.proxy", "weakref.finalize"]
                    .iter()
                    .any(|name| function.resolve(holder).is_external(name)),
                Maker::Method(name) => {
                    function.resolve(holder).is_external("weakref.WeakMethod") && class.method(name).is_some()
                }
                Maker::Collection(name) => is_collection(function, holder, name),
            };
            (is_weak
                && !function.catches(event, &["TypeError"])
                && !(target.is_parameter(0) && class.is_completed_by(|it| !it.lacks_weak_references())))
            .then_some((event, class))
        })
    })
}

/// What would make a weak reference.
enum Maker<'a> {
    Function,
    /// `WeakMethod`, given the object's method of this name.
    Method(&'a str),
    Collection(&'static str),
}

/// What may be referred to, with the callee or collection that would do it.
fn candidates(event: &Event) -> [Option<(&Term, &Term, Maker<'_>)>; 2] {
    match &event.act {
        Act::Call(call)
            if let Kind::Call(callee, arguments) = call.kind()
                && let Some(first) = arguments.first() =>
        {
            let candidate = match callee.as_attribute() {
                Some((on, "add")) => Some((first, on, Maker::Collection("weakref.WeakSet"))),
                Some((_, "WeakMethod")) => first.as_attribute().map(|(on, name)| (on, callee, Maker::Method(name))),
                None | Some((_, "ref" | "proxy" | "finalize")) => Some((first, callee, Maker::Function)),
                _ => None,
            };
            [candidate, None]
        }
        Act::Access(it)
            if it.route == Route::Item
                && let Some(value) = &it.value =>
        {
            [
                Some((&it.key, &it.on, Maker::Collection("weakref.WeakKeyDictionary"))),
                Some((value, &it.on, Maker::Collection("weakref.WeakValueDictionary"))),
            ]
        }
        _ => [None, None],
    }
}

fn is_collection(function: Function<'_>, holder: &Term, collection: &str) -> bool {
    let is_made = |function: Function<'_>, value: &Term| matches!(function.resolve(value), Value::Made(name) if name == collection);
    let is_own = |on: &Term| on.is_parameter(0) || matches!(on.kind(), Kind::ClassOf(_));
    match holder.as_attribute().filter(|(on, _)| is_own(on)).zip(function.class()) {
        Some(((_, name), class)) => {
            class.values_of(name).first().is_some_and(|(function, value)| is_made(*function, value))
        }
        None => is_made(function, holder),
    }
}
