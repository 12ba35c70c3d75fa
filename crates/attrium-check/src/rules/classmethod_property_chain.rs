use super::{Report, rule};
use crate::project::Function;
use crate::project::Value;
use crate::term::{Kind, Term};

rule! {
    /// From Python 3.13 `classmethod` no longer wraps `property`, so reading the name gives a bound method and not
    /// the value.
    ///
    /// ```python
    /// class Report:
    ///     @classmethod
    ///     @property
    ///     def title(cls):
    ///         return cls.__name__
    /// ```
    "classmethod-property-chain", Error, Function(check),
    fix: "put the property on a metaclass, or make it a plain `classmethod` and call it", versions: 13..=u8::MAX
}

fn check(function: Function<'_>, report: &mut Report) {
    const MESSAGE: &str = "from Python 3.13 reading this gives a bound method, not the property's value";
    let facts = function.facts();
    let is_chain = |wrapper: &Term, inner: Value| {
        function.resolve(wrapper).is_external("classmethod")
            && matches!(inner, Value::Property(_) | Value::CachedProperty(_))
    };
    let is_conditional = || {
        function
            .class()
            .is_some_and(|class| class.body().facts().bindings.iter().any(|it| it.at == facts.at && it.is_conditional))
    };
    for pair in facts.decorators.windows(2) {
        let decorated = Kind::Call(pair[1].0.clone(), Box::new([Term::opaque()])).into();
        if is_chain(&pair[0].0, function.resolve(&decorated)) && !is_conditional() {
            report.add(function, pair[0].1, MESSAGE);
        }
    }
    for (event, callee, arguments) in
        facts.calls().filter(|(event, callee, _)| event.guard.is_none() && matches!(callee.kind(), Kind::Free(_)))
    {
        let is_named = matches!(callee.kind(), Kind::Free(name) if name == "classmethod");
        if is_named && arguments.first().is_some_and(|inner| is_chain(callee, function.resolve(inner))) {
            report.add(function, event.at, MESSAGE);
        }
    }
}
