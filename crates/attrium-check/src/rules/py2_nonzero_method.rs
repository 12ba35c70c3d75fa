use super::{Mend, Report, rule};
use crate::facts::{Access, Act, MAX_CALL_DEPTH};
use crate::project::{Class, Function, Value};
use crate::term::{Kind, Term};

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
    let Some((method, binding)) = class.own_method("__nonzero__").zip(class.body().facts().binding("__nonzero__"))
    else {
        return;
    };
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
            class.body(),
            binding.at,
            format!("Python 3 never calls `__nonzero__`, so it does not decide whether a `{}` is true", class.name()),
        );
        let would_recurse = |it: Class<'_>| it.method("__nonzero__").is_none_or(|old| may_test_truth(it, old, 0));
        if !would_recurse(class) && !class.descendants().any(would_recurse) {
            report.mend(Mend::Append("def __bool__(self):\n\treturn bool(self.__nonzero__())".to_owned()));
        }
    }
}

/// Whether the method, or one that it uses, may ask if the object is true.
fn may_test_truth<'a>(class: Class<'a>, method: Function<'a>, depth: usize) -> bool {
    let facts = method.facts();
    let hands_on = |(_, callee, arguments): (_, &Term, &[Term])| {
        let is_harmless =
            matches!(method.resolve(callee), Value::External(name) if name != "bool" && !name.contains('.'));
        !is_harmless && arguments.iter().any(|it| it.is_parameter(0))
    };
    let leads_to_test = |(_, access): (_, &'a Access)| {
        let is_own = access.on.is_parameter(0) || matches!(access.on.kind(), Kind::Super(_));
        let mut helpers =
            class.all_methods().filter(|it| it.id != method.id && access.name() == Some(&it.facts().name));
        is_own && (access.name() == Some("__bool__") || helpers.any(|it| may_test_truth(class, it, depth + 1)))
    };
    depth > MAX_CALL_DEPTH
        || facts.tests_truth_of_first
        || facts.calls().any(hands_on)
        || facts.accesses().any(leads_to_test)
}

/// Whether it is what Python 3 takes for the object's truth: `bool(self)`, `self.__bool__()` and their like.
fn is_own_truth(value: &Term) -> bool {
    let is_tested = |it: &Term| it.is_parameter(0) || is_own_truth(it);
    match value.kind() {
        Kind::Not(inner) => matches!(inner.kind(), Kind::Not(it) if is_tested(it)),
        Kind::Call(callee, arguments) => match (callee.kind(), &**arguments) {
            (Kind::Free(name), [only]) => (name == "bool" && is_tested(only)) || (name == "int" && is_own_truth(only)),
            _ => callee.as_attribute().is_some_and(|(on, name)| {
                name == "__bool__"
                    && (matches!(on.kind(), Kind::Super(_)) || arguments.first().unwrap_or(on).is_parameter(0))
            }),
        },
        _ => false,
    }
}

/// Whether Python 3 comes to the same answer without it.
fn changes_nothing(class: Class<'_>, method: Function<'_>) -> bool {
    let facts = method.facts();
    let always_returns =
        |test: &dyn Fn(&Term) -> bool| facts.returns().next().is_some() && facts.returns().all(|(_, it)| test(it));
    let is_alias = |name| class.method(name).is_some_and(|it| it.id == method.id);
    if is_alias("__bool__") || is_alias("__len__") || always_returns(&is_own_truth) {
        return true;
    }
    let is_true = |value: &Term| {
        matches!(value.kind(), Kind::Bool(true)) || matches!(value.kind(), Kind::Literal(it) if it == "1")
    };
    if class.find("__len__").is_absent() {
        return always_returns(&is_true);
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
