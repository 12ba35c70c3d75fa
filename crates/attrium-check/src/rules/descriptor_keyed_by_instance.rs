use super::descriptors::is_plain_dict;
use super::{Report, rule};
use crate::facts::Route;
use crate::project::Class;
use crate::term::{Kind, Term};

rule! {
    /// The descriptor keeps values in a dict keyed by instance, so no instance is ever freed. Keyed by `id()`, a new
    /// object can inherit a dead one's value.
    ///
    /// ```python
    /// class Note:
    ///     def __init__(self):
    ///         self.notes = {}
    ///
    ///     def __get__(self, obj, owner=None):
    ///         return self.notes.get(obj)
    ///
    ///     def __set__(self, obj, value):
    ///         self.notes[obj] = value
    /// ```
    "descriptor-keyed-by-instance", Error, Class(check),
    fix: "keep the value on the instance, or use `weakref.WeakKeyDictionary`"
}

fn check(class: Class<'_>, report: &mut Report) {
    let is_id = |key: &Term| matches!(key.kind(), Kind::Call(callee, arguments) if *callee.kind() == Kind::Free("id".into()) && arguments.first().is_some_and(|it| it.is_parameter(1)));
    let cleans_up = || {
        let mut callees = class
            .all_methods()
            .flat_map(|method| method.facts().calls().map(move |(_, callee, _)| method.resolve(callee)));
        callees.any(|callee| ["weakref.finalize", "weakref.ref"].iter().any(|name| callee.is_external(name)))
    };
    for method in ["__set__", "__get__"].into_iter().filter_map(|name| class.method(name)) {
        for (event, access, _) in method.facts().writes().filter(|(_, access, _)| access.route == Route::Item) {
            let parts =
                if let Kind::Display(_, parts) = access.key.kind() { parts } else { std::slice::from_ref(&access.key) };
            let consequence = match () {
                () if parts.iter().any(|part| part.is_parameter(1)) => "keeps each instance alive for ever",
                () if parts.iter().any(is_id) && !cleans_up() => {
                    "outlives each instance, and passes its value to the next with the same `id()`"
                }
                () => continue,
            };
            if is_plain_dict(class, method, &access.on) {
                report.add(method, event.at, format!("this dict {consequence}"));
            }
        }
    }
}
