use super::{Report, rule};
use crate::facts::{Action, Route, is_private, mangled};
use crate::project::Function;
use crate::project::{Class, Value};

rule! {
    /// Inside a class body Python renames `__name` to `_Class__name`. Outside the class, in a subclass, or in a
    /// string, the same spelling means another attribute.
    ///
    /// ```python
    /// class Safe:
    ///     def __init__(self):
    ///         self.__code = 1234
    ///
    ///     def code(self):
    ///         return getattr(self, "__code")
    /// ```
    "private-name-mangling", Error, Function(check),
    fix: "give the attribute one leading underscore, or spell out `_Class__name`"
}

fn check(function: Function<'_>, report: &mut Report) {
    let project = function.project;
    let here = &project.modules[function.id.0].facts.assigned_private;
    for (event, access) in function.facts().accesses().filter(|(_, access)| access.route != Route::Item) {
        let Some(name) = access.name().filter(|name| name.starts_with('_')) else { continue };
        // As written: with the mangling of the class round the function taken off.
        let own = function
            .class()
            .and_then(|class| name.strip_prefix('_')?.strip_prefix(class.name().trim_start_matches('_')));
        let Some(written) = own.into_iter().chain([name]).find(|it| is_private(it)) else { continue };
        let holder = function.class_of(&access.on).or_else(|| match function.resolve(&access.on) {
            Value::Class(id) => Some(Class { project, id }),
            _ => None,
        });
        let is_unclear = holder.is_none()
            && (access.is_lenient || matches!(function.resolve(&access.on), Value::Module(..) | Value::External(_)));
        let is_meant = match access.action {
            Action::Set => written != name || holder.is_none(),
            _ => {
                here.contains(name)
                    || holder
                        .is_some_and(|class| class.family_files().any(|facts| facts.assigned_private.contains(name)))
            }
        };
        let may_be_added =
            holder.is_some_and(|class| class.may_be_patched() || class.metaclass_may_define(&["__new__", "__init__"]));
        if is_unclear || is_meant || may_be_added || function.catches(event, &["AttributeError"]) {
            continue;
        }
        let candidates: Vec<_> =
            holder.map_or_else(|| project.classes(function.id.0).collect(), |class| class.ancestors().collect());
        let real = |class: &Class<'_>| mangled(class.name(), written);
        if let Some(owner) = candidates
            .iter()
            .find(|it| real(it) != name && project.modules[it.id.0].facts.assigned_private.contains(&real(it)))
        {
            report.add(
                function,
                event.at,
                format!("this means `{name}`, but `{}` keeps its `{written}` as `{}`", owner.name(), real(owner)),
            );
        }
    }
}
