use super::{Report, rule};
use crate::facts::{Access, Act, Route, is_dunder};
use crate::project::Class;
use crate::term::{Kind, Term};

rule! {
    /// A `__getattribute__` that never hands over to the usual lookup hides the class's own methods and attributes.
    ///
    /// ```python
    /// class Constants:
    ///     def describe(self):
    ///         return "constants"
    ///
    ///     def __getattribute__(self, name):
    ///         if name == "pi":
    ///             return 3.14
    ///         raise AttributeError(name)
    /// ```
    "getattribute-without-fallback", Error, Class(check),
    fix: "end with `return super().__getattribute__(name)`, or use `__getattr__`, which runs only for missing names"
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(hook) = class.own_method("__getattribute__").filter(|_| class.find("__getattr__").is_absent()) else {
        return;
    };
    let is_self = |it: &Term| it.is_parameter(0) || matches!(it.kind(), Kind::Super(_) | Kind::Class(_));
    let is_returned = |it: &Access| {
        hook.facts().returns().any(|(_, value)| {
            value.contains(&|part| {
                *part.kind() == Kind::Attribute(it.on.clone(), it.key.clone()) || *part.kind() == Kind::Opaque
            })
        })
    };
    let may_fall_back = hook.facts().events.iter().any(|event| match &event.act {
        Act::Access(it) if matches!(it.route, Route::Dot | Route::Base) && it.key.mentions(1) => is_returned(it),
        Act::Access(it) => it.on.contains(&|part| matches!(part.kind(), Kind::ClassOf(_) | Kind::Class(_))),
        Act::Call(term) => term.mentions(1) && term.contains(&is_self) && !matches!(term.kind(), Kind::Super(_)),
        _ => false,
    });
    let reads_dict = hook.facts().accesses().any(|(_, it)| it.route == Route::Dict);
    let uses_hook = |it: &Class<'_>| it.method("__getattribute__").is_some_and(|found| found.id == hook.id);
    let family = || class.ancestors().chain(class.descendants().filter(uses_hook));
    let users = family().flat_map(Class::methods).chain(class.project.functions(class.id.0));
    let assigned = users.filter(|_| !reads_dict).flat_map(|user| {
        let is_on_instance = move |it: &Access| {
            it.route != Route::Item && user.class_of(&it.on).is_some_and(|of| family().any(|it| it.id == of.id))
        };
        user.facts().writes().filter(move |(_, it, _)| is_on_instance(it)).filter_map(|(_, it, _)| it.name())
    });
    let declared = family().flat_map(|it| &it.body().facts().bindings).map(|it| it.name.as_str());
    let mut members =
        declared.chain(assigned).chain(class.derives_from("dict").then_some("keys")).filter(|name| !is_dunder(name));
    let is_served = |name: &str| {
        let name = Term::text(name);
        hook.facts().returns().any(|(event, value)| {
            event.guard.is_some() && hook.given(1, &name).reaches(event, |_, _| false)
                || value.contains(&|it| *it == name)
        })
    };
    let last = hook.facts().events.iter().rfind(|event| matches!(event.act, Act::Raise(_) | Act::Return(_)));
    if !may_fall_back && let Some(hidden) = members.find(|name| !is_served(name)) {
        report.add(
            hook,
            last.map_or(hook.facts().at, |event| event.at),
            format!("`__getattribute__` never falls back on the usual lookup, so `{hidden}` cannot be read"),
        );
    }
}
