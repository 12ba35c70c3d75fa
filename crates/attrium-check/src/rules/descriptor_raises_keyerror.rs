use super::errors::{lookup, may_be_filled, raises_key_error};
use super::{Mend, Report, rule};
use crate::facts::Route;
use crate::flow::KEY_ERROR;
use crate::project::Class;
use crate::term::Term;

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
            _ => access.key.contains(&is_instance) && raises_key_error(given, event, access),
        };
        let is_unguarded = || given.reaches(event, |_, open| !given.mentions_name(open));
        (is_per_instance && is_unguarded() && !may_be_filled(given, event, access)).then_some((KEY_ERROR, Some(())))
    });
    if let Some(failure) = failures.iter().find(|it| it.error == KEY_ERROR && it.detail.is_some()) {
        report.add(get, failure.at, "a value that has not been set raises KeyError instead of AttributeError");
        report.mend(Mend::TranslateKeyError("\"the attribute has not been set\"".to_owned()));
    }
}
