use super::{Mend, Report, rule};
use crate::facts::Act;
use crate::project::{Class, Function};
use crate::term::Kind;

rule! {
    /// Python 3 asks `__bool__` and ignores `__nonzero__`, so the object is always true, or goes by its length.
    ///
    /// ```python
    /// class Result:
    ///     def __nonzero__(self):
    ///         return not self.errors
    /// ```
    "py2-nonzero-method", Error, Class(check),
    fix: "define `__bool__`", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(method) = class.own_method("__nonzero__").filter(|it| it.facts().name == "__nonzero__") else { return };
    let found = class.find("__bool__");
    let is_replaced = found.is_absent() || {
        // A base's `__bool__` serves if it calls the old name, and is not the same function.
        let inherited = found.present().and_then(|it| it.value.function()).map(|id| class.function(id));
        inherited.is_some_and(|it| {
            it.class().is_some_and(|owner| owner.id != class.id)
                && !it.facts().accesses().any(|(_, it)| it.name() == Some("__nonzero__"))
        })
    };
    if is_replaced && !class.may_be_patched() && !changes_nothing(class, method) {
        report.add(
            method,
            method.facts().at,
            format!("Python 3 never calls `__nonzero__`, so it does not decide whether a `{}` is true", class.name()),
        );
        report.mend(Mend::Append("def __bool__(self):\n\treturn bool(self.__nonzero__())".to_owned()));
    }
}

/// Whether Python 3 comes to the same answer without it.
fn changes_nothing(class: Class<'_>, method: Function<'_>) -> bool {
    let facts = method.facts();
    let is_true = |value: &crate::term::Term| {
        matches!(value.kind(), Kind::Bool(true)) || matches!(value.kind(), Kind::Literal(it) if it == "1")
    };
    if class.find("__len__").is_absent() {
        return facts.returns().next().is_some() && facts.returns().all(|(_, value)| is_true(value));
    }
    let read_by =
        |function: Function<'_>, name| function.facts().accesses().any(|(_, it)| it.is_on(0) && it.name() == name);
    facts.events.iter().any(|event| match &event.act {
        Act::Needs(on, "__len__") => on.is_parameter(0),
        Act::Access(it) => {
            it.is_on(0)
                && (it.name() == Some("__len__") || class.method("__len__").is_some_and(|len| read_by(len, it.name())))
        }
        _ => false,
    })
}
