use super::{Report, rule};
use crate::facts::{Act, Action, Route};
use crate::project::Class;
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
    fix: "begin with `if obj is None: return self`"
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(get) = class.own_method("__get__") else { return };
    let none = Kind::None.into();
    let is_stored_function = |callee: &Term| callee.as_own_attribute().is_some_and(|name| class.find(name).is_absent());
    let crash = get.facts().events.iter().find(|event| {
        let uses_instance = match &event.act {
            Act::Access(it) if it.on.is_parameter(1) => {
                it.action != Action::Get || it.route != Route::Dot || !(it.is_lenient || matches!(it.name(), Some("__class__" | "__doc__")))
            }
            Act::Access(it) => it.route == Route::Item && it.action == Action::Get && !it.is_lenient && it.key.is_parameter(1),
            // What a lazy property does with its method.
            Act::Return(value) => matches!(value.kind(), Kind::Call(callee, arguments) if is_stored_function(callee) && matches!(&**arguments, [only] if only.is_parameter(1))),
            _ => false,
        };
        uses_instance
            && !get.catches(event, &["AttributeError", "TypeError", "KeyError"])
            && get.given(1, &none).reaches(event, |_, open| !open.contains(&|it| it.is_parameter(1) || it.is_parameter(2)) || is_cache_test(open))
    });
    if let Some(event) = crash {
        report.add(
            get,
            event.at,
            format!("`{}` is None when the attribute is read through the class", get.facts().parameters[1]),
        );
    }
}

/// `hasattr(obj, key)` and its like let `None` through.
fn is_cache_test(test: &Term) -> bool {
    matches!(test.kind(), Kind::Not(inner) if matches!(inner.kind(), Kind::Derived(parts) if matches!(&**parts, [only] if matches!(only.kind(), Kind::Attribute(..)))))
}
