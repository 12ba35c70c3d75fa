use super::{Report, rule};
use crate::project::Function;

rule! {
    /// Python 3 ignores `__metaclass__`, in a class and in a module, so the metaclass never runs.
    ///
    /// ```python
    /// import abc
    ///
    ///
    /// class Plugin:
    ///     __metaclass__ = abc.ABCMeta
    /// ```
    "py2-metaclass-attribute", Warning, Function(check),
    fix: "write `class Name(metaclass=...)`"
}

fn check(body: Function<'_>, report: &mut Report) {
    let Some(binding) = body.facts().binding("__metaclass__").filter(|it| !it.is_conditional) else { return };
    let wanted = body.resolve(&binding.value);
    let class = body.project.classes(body.id.0).find(|class| class.facts().body == body.id.1);
    let may_have_it = class.is_some_and(|class| {
        let is_abstract_already = class.has_abc_metaclass() && wanted.is_external("abc.ABCMeta");
        class.has_unknown_base()
            || class.has_unknown_decorator()
            || class.metaclasses().next().is_some()
            || is_abstract_already
    });
    if !may_have_it && !wanted.is_external("type") {
        report.add(body, binding.at, "Python 3 ignores `__metaclass__`, so this metaclass is not used");
    }
}
