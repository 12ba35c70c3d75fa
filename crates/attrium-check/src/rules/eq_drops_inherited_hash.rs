use super::{Mend, Report, rule};
use crate::facts::{Act, Action, Route};
use crate::project::{Base, Class, Function, Generated, Value};
use crate::term::{Kind, Shape, Term};

rule! {
    /// A class that defines `__eq__` loses the `__hash__` that it would inherit, so its instances cannot be keys or
    /// members of a set. This is reported where a base has a `__hash__` of its own, or where an instance is hashed.
    ///
    /// ```python
    /// class Tag(str):
    ///     def __eq__(self, other):
    ///         return super().__eq__(other) and type(other) is Tag
    /// ```
    "eq-drops-inherited-hash", Warning, Class(check),
    fix: "define `__hash__` too: `__hash__ = Base.__hash__` keeps the base's, and `__hash__ = None` says that there is none",
    mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    let (facts, body) = (class.facts(), class.body());
    let written = body.facts().binding("__eq__").filter(|it| !it.is_conditional);
    let is_dropped = class.generated().map_or(written.is_some(), Generated::drops_hash);
    let is_unhashable = |it: Class<'_>| it.find("__hash__").present().is_some_and(|found| found.value == Value::None);
    if !is_dropped || facts.members.contains_key("__hash__") || !is_unhashable(class) || class.may_be_patched() {
        return;
    }
    let own = Base::Source(class.id);
    let Some(lost) = attrium_lookup::find_after(&class.project, &own, &own, &"__hash__").present() else { return };
    let is_real = match lost.value {
        Value::Function(id) => {
            class.function(id).facts().returns().next().is_some() && !class.function(id).is_abstract()
        }
        Value::External(_) => lost.owner != Some(Base::Builtin("object")),
        _ => return,
    };
    let why = match lost.owner {
        _ if is_hashed(class) => "but they are hashed".to_owned(),
        Some(owner) if is_real && class.concrete_family().any(is_unhashable) => {
            format!("unlike those of `{}`", class.project.name_of(owner))
        }
        _ => return,
    };
    report.add(
        body,
        written.map_or(facts.at, |it| it.at),
        format!("`__eq__` makes instances of `{}` unhashable, {why}", class.name()),
    );
    // The base's hash suits an equality that is no wider than the base's.
    let is_narrower = |method: Function<'_>| {
        let is_bases = |it: &Term| matches!(it.kind(), Kind::Call(callee, arguments) if arguments.iter().all(|it| it.is_parameter(1)) && callee.as_attribute().is_some_and(|(on, name)| name == "__eq__" && matches!(on.kind(), Kind::Super(_))));
        method.facts().returns().all(|(_, value)| match value.kind() {
            Kind::All(parts) => parts.iter().any(is_bases),
            other => is_bases(value) || matches!(other, Kind::Bool(false) | Kind::Free(_)),
        })
    };
    if is_real && class.generated().is_none() && class.own_method("__eq__").is_some_and(is_narrower) {
        report.mend(Mend::Append("def __hash__(self):\n\treturn super().__hash__()".to_owned()));
    }
}

fn is_hashed(class: Class<'_>) -> bool {
    const CACHES: [&str; 2] = ["functools.lru_cache", "functools.cache"];
    let is_cache = |method: Function<'_>, decorator: &Term| matches!(method.resolve(decorator), Value::External(name) | Value::Made(name) if CACHES.contains(&name.as_str()));
    let is_cached = |method: Function<'_>| {
        method.receiver().is_some() && method.facts().decorators.iter().any(|(it, _)| is_cache(method, it))
    };
    let hashes = |function: Function<'_>| {
        function.facts().events.iter().any(|event| {
            let key = match &event.act {
                Act::Needs(on, "__hash__") => on,
                Act::Access(it)
                    if it.route == Route::Item
                        && it.action == Action::Set
                        && matches!(it.on.peeled().kind(), Kind::Display(..)) =>
                {
                    &it.key
                }
                Act::Call(call)
                    if let Kind::Call(callee, arguments) = call.kind()
                        && let (Some((on, "add")), [item]) = (callee.as_attribute(), &**arguments)
                        && is_set(function, on) =>
                {
                    item
                }
                _ => return false,
            };
            function.class_of(key).is_some_and(|it| it.id == class.id)
                && !function.catches(event, &["TypeError"])
                && !(key.is_parameter(0) && class.descendants().any(|it| it.facts().members.contains_key("__hash__")))
        })
    };
    class.methods().any(is_cached) || class.project.functions(class.id.0).any(hashes)
}

fn is_set(function: Function<'_>, term: &Term) -> bool {
    let is_made = |(function, value): &(Function<'_>, &Term)| {
        matches!(value.peeled().kind(), Kind::Display(Shape::Set, _))
            || matches!(function.resolve(value), Value::Made(name) if name == "set")
    };
    let values = term
        .as_own_attribute()
        .zip(function.receiver())
        .map_or_else(|| vec![(function, term)], |(name, class)| class.values_of(name));
    !values.is_empty() && values.iter().all(is_made)
}
