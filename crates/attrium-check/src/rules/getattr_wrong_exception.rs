use super::errors::{class_held, is_error_relied_on, lookup, may_be_filled, raises_key_error};
use super::{Mend, Report, rule};
use crate::facts::{Act, Event};
use crate::flow::{ATTRIBUTE_ERROR, Given, KEY_ERROR};
use crate::project::{Base, Function};
use crate::term::{Kind, Term};

rule! {
    /// `hasattr`, `getattr` with a default, `copy` and `pickle` expect `AttributeError` for a missing name. Any other
    /// exception from `__getattr__` breaks them.
    ///
    /// ```python
    /// class Options:
    ///     def __getattr__(self, name):
    ///         return {"verbose": True}[name]
    /// ```
    "getattr-wrong-exception", Error, Function(check),
    fix: "catch the error and `raise AttributeError(name) from None`", mendable
}

fn check(function: Function<'_>, report: &mut Report) {
    let (facts, project) = (function.facts(), function.project);
    let alias = facts
        .binding("__getattr__")
        .filter(|it| function.id.1 != 0 && function.resolve(&it.value).is_external("dict.__getitem__"));
    if let Some(binding) = alias.filter(|_| facts.binding("__missing__").is_none()) {
        report.add(function, binding.at, "a missing name raises KeyError instead of AttributeError");
    }
    let position = u8::from(facts.owner.is_some());
    if facts.name != "__getattr__" || facts.parameters.len() != usize::from(position) + 1 {
        return;
    }
    // A hook that only raises is a deliberate barrier.
    let serves_names = facts.returns().any(|(_, value)| *value.kind() != Kind::None);
    for failure in function.given(position, &Term::text("nothing_has_this_name")).of_unknown_name().failures(&hazard) {
        if project.is_subclass(failure.error, ATTRIBUTE_ERROR) == Some(false)
            && (serves_names || failure.error == KEY_ERROR)
        {
            let name = project.name_of(failure.error);
            report.add(function, failure.at, format!("a missing name raises {name} instead of AttributeError"));
            let is_raise = facts.events.iter().any(|it| it.at == failure.at && matches!(it.act, Act::Raise(_)));
            match failure.error {
                _ if is_error_relied_on(function, failure.error) => {}
                Base::Builtin(_) if is_raise => report.mend(Mend::RaiseAttributeError),
                KEY_ERROR => report.mend(Mend::TranslateKeyError(facts.parameters[usize::from(position)].to_string())),
                _ => {}
            }
        }
    }
}

fn hazard<'a>(given: &Given<'a>, event: &'a Event) -> Option<(Base, Option<()>)> {
    if let Act::Raise(error) = &event.act {
        let is_reached = given.name.is_some()
            && *error.kind() != Kind::Caught
            && given.reaches(event, |_, open| is_about_absence(given, open));
        return is_reached.then(|| (given.function.error_class(error), None));
    }
    let access = lookup(event).filter(|it| given.mentions_name(&it.key))?;
    if !given.reaches(event, |_, open| !given.mentions_name(open)) || may_be_filled(given, event, access) {
        return None;
    }
    if raises_key_error(given, event, access) {
        return Some((KEY_ERROR, None));
    }
    let held = class_held(given.class?, access.on.as_attribute().filter(|(on, _)| given.is_object(on))?.1)?;
    let mut inner =
        given.entering(held.method("__getitem__")?.id, &[Term::opaque(), Kind::Parameter(given.name?).into()])?;
    (inner.class, inner.object) = (Some(held), Some(0));
    inner.failures(&hazard).last().map(|it| (it.error, None))
}

/// Whether the condition is that the name was not found, as opposed to some state of the object.
fn is_about_absence(given: &Given<'_>, open: &Term) -> bool {
    use ruff_python_ast::CmpOp::Is;
    match open.kind() {
        Kind::Raised(classes, _) => [KEY_ERROR, ATTRIBUTE_ERROR].contains(&given.function.error_class(classes)),
        Kind::Compare(Is, ..) | Kind::Derived(_) => given.mentions_name(open),
        Kind::Not(inner) => matches!(inner.kind(), Kind::Derived(_)) && given.mentions_name(inner),
        _ => false,
    }
}
