use super::{Mend, Report, rule};
use crate::facts::{Act, Route};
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
    for event in &function.facts().events {
        // What may be referred to, with the callee or collection that would do it.
        let candidates = match &event.act {
            Act::Call(call)
                if let Kind::Call(callee, arguments) = call.kind()
                    && let Some(first) = arguments.first() =>
            {
                let set = callee.as_attribute().filter(|(_, method)| *method == "add");
                let may_refer =
                    callee.as_attribute().is_none_or(|(_, name)| ["ref", "proxy", "finalize"].contains(&name));
                [may_refer.then_some((first, callee, "")), set.map(|(on, _)| (first, on, "weakref.WeakSet"))]
            }
            Act::Access(it)
                if it.route == Route::Item
                    && let Some(value) = &it.value =>
            {
                [
                    Some((&it.key, &it.on, "weakref.WeakKeyDictionary")),
                    Some((value, &it.on, "weakref.WeakValueDictionary")),
                ]
            }
            _ => continue,
        };
        for (target, holder, collection) in candidates.into_iter().flatten() {
            let is_candidate = target.is_parameter(0) || matches!(target.peeled().kind(), Kind::Call(..));
            if let Some(class) =
                is_candidate.then(|| function.class_of(target)).flatten().filter(|it| it.lacks_weak_references())
                && is_weak(function, holder, collection)
                && !function.catches(event, &["TypeError"])
                && !(target.is_parameter(0) && class.is_completed_by(|it| !it.lacks_weak_references()))
            {
                report.add(
                    function,
                    event.at,
                    format!("`{}` has no `__weakref__` slot, so this raises TypeError", class.name()),
                );
                let is_declared = |it: Class<'_>| {
                    it.slots().present().is_some_and(|slots| slots.iter().any(|it| it == "__weakref__"))
                };
                let can_have_it = !["int", "tuple", "bytes"].iter().any(|it| class.derives_from(it))
                    && !class.descendants().any(is_declared);
                if let Some(slots) =
                    class.body().facts().binding("__slots__").filter(|_| can_have_it && class.id.0 == function.id.0)
                {
                    report.mend(Mend::AddSlot(slots.at, "__weakref__".to_owned()));
                }
            }
        }
    }
}

fn is_weak(function: Function<'_>, holder: &Term, collection: &str) -> bool {
    if collection.is_empty() {
        return ["weakref.ref", "weakref.proxy", "weakref.finalize"]
            .iter()
            .any(|name| function.resolve(holder).is_external(name));
    }
    let is_made = |function: Function<'_>, value: &Term| matches!(function.resolve(value), Value::Made(name) if name == collection);
    let is_own = |on: &Term| on.is_parameter(0) || matches!(on.kind(), Kind::ClassOf(_));
    match holder.as_attribute().filter(|(on, _)| is_own(on)).zip(function.class()) {
        Some(((_, name), class)) => {
            class.values_of(name).first().is_some_and(|(function, value)| is_made(*function, value))
        }
        None => is_made(function, holder),
    }
}
