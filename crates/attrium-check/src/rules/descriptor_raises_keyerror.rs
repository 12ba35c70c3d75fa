use super::descriptors::owners_of;
use super::errors::{is_error_relied_on, lookup, may_be_filled, raises_key_error};
use super::{Mend, Report, rule};
use crate::facts::{Action, Route};
use crate::flow::KEY_ERROR;
use crate::project::{Class, Function};
use crate::term::{Kind, Shape, Term};

rule! {
    /// An attribute that has not been set should raise `AttributeError`. A `KeyError` from `__get__` goes straight
    /// through `hasattr`, `getattr` with a default, and `inspect.getmembers`.
    ///
    /// ```python
    /// class Price:
    ///     def __get__(self, obj, owner=None):
    ///         return self if obj is None else obj.__dict__["price"]
    ///
    ///     def __set__(self, obj, value):
    ///         obj.__dict__["price"] = value
    /// ```
    "descriptor-raises-keyerror", Warning, Class(check),
    fix: "catch the error and raise `AttributeError`, or return a default", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(get) = class.own_method("__get__") else { return };
    let given = get.given(1, &Term::text("an instance"));
    let failures = given.failures(&|given, event| {
        let access = lookup(event)?;
        let is_instance = |it: &Term| given.name.is_some_and(|at| it.is_parameter(at));
        let is_per_instance = match access.route {
            Route::Dict => is_instance(&access.on),
            _ if let Some((_, name)) = access.on.as_attribute().filter(|(on, _)| is_instance(on)) => {
                access.key.as_own_attribute().is_some() && owners_of(class).any(|(owner, _)| starts_empty(owner, name))
            }
            _ => access.key.contains(&is_instance) && raises_key_error(given, event, access),
        };
        let is_unguarded = || given.reaches(event, |_, open| !given.mentions_name(open));
        (is_per_instance && is_unguarded() && !may_be_filled(given, event, access)).then_some((KEY_ERROR, Some(())))
    });
    if let Some(failure) = failures.iter().find(|it| it.error == KEY_ERROR && it.detail.is_some()) {
        report.add(get, failure.at, "a value that has not been set raises KeyError instead of AttributeError");
        if !is_error_relied_on(get, KEY_ERROR) {
            report.mend(Mend::TranslateKeyError("\"the attribute has not been set\"".to_owned()));
        }
    }
}

/// Whether the owner's attribute of this name is a plain dict that the constructor leaves empty.
fn starts_empty(owner: Class<'_>, name: &str) -> bool {
    let is_empty = |value: &Term| match value.kind() {
        Kind::Call(callee, arguments) => arguments.is_empty() && *callee.kind() == Kind::Free("dict".into()),
        other => matches!(other, Kind::Display(Shape::Dict, keys) if keys.is_empty()),
    };
    let values = owner.values_of(name);
    // A constructor that does anything more with the object may fill it.
    let may_fill = |method: Function<'_>| {
        method.facts().accesses().any(|(_, it)| {
            it.is_on(0) && (it.action == Action::Get || it.name().is_none_or(|own| owner.find(own).present().is_some()))
        })
    };
    !values.is_empty() && values.iter().all(|(method, value)| is_empty(value) && !may_fill(*method))
}
