use super::descriptors::owners_of;
use super::{Mend, Report, rule};
use crate::facts::{Act, Action, Route};
use crate::flow::{ATTRIBUTE_ERROR, KEY_ERROR};
use crate::project::{Base, Class};
use crate::term::{Kind, Term};

rule! {
    /// Read through the class, `__get__` is given `None` for the instance. If it uses the instance anyway, `Cls.name`
    /// crashes, and so can `help()`, `mock` and documentation tools.
    ///
    /// ```python
    /// class First:
    ///     def __get__(self, obj, owner=None):
    ///         return obj.items[0]
    /// ```
    "descriptor-get-without-none-check", Warning, Class(check),
    fix: "begin with `if obj is None: return self`", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    const TYPE_ERROR: Base = Base::Builtin("TypeError");
    let Some(get) = class.own_method("__get__") else { return };
    let given = get.given(1, &Kind::None.into());
    let is_stored_function = |callee: &Term| callee.as_own_attribute().is_some_and(|name| class.find(name).is_absent());
    let failures = given.failures(&|given, event| {
        let is_instance = |it: &Term| given.name.is_some_and(|at| it.is_parameter(at));
        // The first is the likeliest. `vars(obj)` and a weak dictionary raise the second.
        let errors: &[Base] = match &event.act {
            Act::Access(it) if is_instance(&it.on) => match (it.route, it.action) {
                (Route::Dot, Action::Get) if it.is_lenient || matches!(it.name(), Some("__class__" | "__doc__")) => return None,
                (Route::Item, _) if !it.is_lenient => &[TYPE_ERROR],
                (Route::Dot, Action::Get) if it.name() == Some("__dict__") => &[ATTRIBUTE_ERROR, TYPE_ERROR],
                (Route::Dict, _) => &[ATTRIBUTE_ERROR, TYPE_ERROR],
                _ => &[ATTRIBUTE_ERROR],
            },
            Act::Access(it) if it.route == Route::Item && it.action == Action::Get && !it.is_lenient && is_instance(&it.key) => {
                &[KEY_ERROR, TYPE_ERROR]
            }
            // What a lazy property does with its method.
            Act::Return(value) if matches!(value.kind(), Kind::Call(callee, arguments) if is_stored_function(callee) && matches!(&**arguments, [only] if is_instance(only))) => {
                &[ATTRIBUTE_ERROR]
            }
            _ => return None,
        };
        let is_owner = |it: &Term| it.is_parameter(2);
        let is_reached = given.reaches(event, |_, open| !open.contains(&|it| is_instance(it) || is_owner(it)) || is_cache_test(open));
        let is_handled = errors.iter().any(|error| given.function.fate(event, *error).is_none());
        (is_reached && !is_handled).then_some((errors[0], Some(event)))
    });
    // A handler that raises `AttributeError` says on purpose that the class has no such attribute.
    let is_translated = |at, error| {
        error == ATTRIBUTE_ERROR && get.facts().events.iter().any(|it| it.at == at && matches!(it.act, Act::Raise(_)))
    };
    let crash = failures.iter().find(|it| it.detail.is_some() && !is_translated(it.at, it.error));
    if let (Some(crash), [this, instance, ..]) = (crash, &get.facts().parameters[..])
        && !(crash.error == ATTRIBUTE_ERROR && is_dataclass_field(class))
    {
        let at = crash
            .detail
            .map(|it| it.at)
            .filter(|at| get.facts().events.iter().any(|it| it.at == *at))
            .unwrap_or(crash.at);
        report.add(get, at, format!("`{instance}` is None when the attribute is read through the class"));
        // A stored function may well take `None`, and then its answer for the class would be lost.
        if !crash.detail.is_some_and(|it| matches!(it.act, Act::Return(_))) {
            report.mend(Mend::Prepend(get.facts().at, format!("if {instance} is None:\n\treturn {this}")));
        }
    }
}

/// A dataclass reads its fields through the class, and takes `AttributeError` for "no default".
fn is_dataclass_field(descriptor: Class<'_>) -> bool {
    owners_of(descriptor)
        .any(|(class, name)| class.generated().is_some() && class.facts().annotated.iter().any(|it| it == name))
}

/// `hasattr(obj, key)` and its like let `None` through.
fn is_cache_test(test: &Term) -> bool {
    matches!(test.kind(), Kind::Not(inner) if matches!(inner.kind(), Kind::Derived(parts) if matches!(&**parts, [only] if matches!(only.kind(), Kind::Attribute(..)))))
}
