use super::{Report, rule};
use crate::facts::{Access, Action, Route, Test};
use crate::project::{Class, Function};
use crate::term::{Kind, Shape, Term};

rule! {
    /// What a constructor puts on the class is shared by all instances, so each of them shows the data of the last. So is
    /// a list in the class body that methods append to, or a dict there in which the constructor keeps an argument.
    ///
    /// ```python
    /// class Account:
    ///     def __init__(self, owner):
    ///         type(self).owner = property(lambda self: owner)
    /// ```
    "instance-data-on-the-class", Error, Class(check),
    fix: "keep the data on `self`, and define the property once in the class body"
}

fn check(class: Class<'_>, report: &mut Report) {
    // With a `__new__`, or a new `__class__`, each instance may have a class of its own.
    if class.method("__new__").is_some()
        || class.all_methods().any(|it| it.facts().writes().any(|(_, it, _)| it.name() == Some("__class__")))
    {
        return;
    }
    for method in class.methods().filter(|it| it.receiver().is_some()) {
        for (event, access) in method.facts().accesses() {
            let Some(name) = access.on.as_own_attribute() else { continue };
            let change = match class.facts().members.get(name).map(Term::kind) {
                Some(Kind::Display(Shape::List, items))
                    if items.is_empty() && matches!(access.name(), Some("append" | "extend")) =>
                {
                    "adds to a list"
                }
                Some(Kind::Display(Shape::Dict, _)) if keeps_argument(method, access) => "writes to a dict",
                _ => continue,
            };
            if is_used_as_own(class, name) {
                let message = format!("nothing gives an instance its own `{name}`, so this {change} that all share");
                report.add(method, event.at, message);
            }
        }
        for (event, access, value) in
            method.facts().writes().filter(|(_, it, _)| it.route == Route::Dot && is_class(class, &it.on))
        {
            // A test of what the class has already means that sharing is intended.
            let is_once = method
                .facts()
                .tests(event)
                .any(|test| matches!(test, Test::Holds(term) if term.contains(&|it| *it == access.on)));
            let is_shared =
                closes_over_data(method, access, value) || (!is_once && is_read_as_own(class, method, access, value));
            if is_shared && !class.metaclass_may_define(&["__call__"]) {
                report.add(
                    method,
                    event.at,
                    format!("this puts one instance's data on `{}`, where every instance shares it", class.name()),
                );
            }
        }
    }
}

/// Under a fixed key, where the next instance overwrites it. A key that varies is the sign of a registry or a cache.
fn keeps_argument(method: Function<'_>, access: &Access) -> bool {
    method.facts().name == "__init__"
        && access.route == Route::Item
        && access.key.is_constant()
        && access.value.as_ref().is_some_and(|value| value.contains(&|it| matches!(it.kind(), Kind::Parameter(1..))))
}

/// Whether a collection in the class body is only ever used as the instance's own.
fn is_used_as_own(class: Class<'_>, name: &str) -> bool {
    const MEANT_TO_BE_SHARED: [&str; 8] = ["cache", "regist", "instances", "pool", "all", "shared", "global", "stack"];
    if name.contains(char::is_uppercase) || MEANT_TO_BE_SHARED.iter().any(|word| name.contains(word)) {
        return false;
    }
    let is_other_use = |it: &Access| match it.action {
        Action::Get => it.name() == Some(name) && !it.on.is_parameter(0),
        _ => it.route != Route::Item && it.name().is_none_or(|own| own == name || own == "__dict__"),
    };
    let mut functions = class.family_files().flat_map(|facts| &facts.functions);
    !class.is_opaque()
        && !class.has_unknown_base()
        && class.generated().is_none()
        && class.metaclasses().next().is_none()
        && !class.methods().any(Function::is_class_method)
        && !functions.any(|function| function.accesses().any(|(_, it)| is_other_use(it)))
}

fn is_class(class: Class<'_>, on: &Term) -> bool {
    *on.kind() == Kind::Class(class.id.1) || matches!(on.kind(), Kind::ClassOf(of) if of.is_parameter(0))
}

/// The name that an attribute is made under is no data.
fn closes_over_data(method: Function<'_>, access: &Access, value: &Term) -> bool {
    let functions = &method.project.modules[method.id.0].facts.functions;
    let is_data =
        |captured: &Term| !access.key.contains(&|it| it == captured) && !matches!(captured.kind(), Kind::ClassOf(_));
    value.contains(
        &|it| matches!(it.kind(), Kind::Function(index) if functions[*index as usize].captured.iter().any(is_data)),
    )
}

/// An argument of the constructor that methods read from `self`, and never from the class.
fn is_read_as_own(class: Class<'_>, method: Function<'_>, access: &Access, value: &Term) -> bool {
    let is_argument =
        method.facts().name == "__init__" && value.contains(&|it| matches!(it.kind(), Kind::Parameter(1..)));
    let is_counted = value.contains(&|it| *it.kind() == Kind::Attribute(access.on.clone(), access.key.clone()));
    let uses = || {
        class
            .methods()
            .flat_map(|it| it.facts().accesses().map(move |(_, used)| (it, used)))
            .filter(|(_, it)| it.key == access.key)
    };
    is_argument
        && !is_counted
        && !uses().any(|(user, it)| user.receiver().is_none() || (it.action == Action::Get) != it.on.is_parameter(0))
        && !class.methods().any(Function::is_class_method)
        && access.name().is_some_and(|name| !name.starts_with(char::is_uppercase) && !crate::facts::is_dunder(name))
}
