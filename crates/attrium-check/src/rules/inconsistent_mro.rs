use super::{Report, rule};
use crate::project::Class;
use attrium_lookup::Conflict;

use crate::project::Base;

rule! {
    /// Python needs one order of the bases that agrees with each base's own order. If there is none, the `class`
    /// statement raises `TypeError`.
    ///
    /// ```python
    /// class Animal: ...
    ///
    ///
    /// class Dog(Animal): ...
    ///
    ///
    /// class Puppy(Animal, Dog): ...
    /// ```
    "inconsistent-mro", Error, Class(check),
    fix: "list each class before its own bases, and keep the same order of mixins throughout"
}

fn check(class: Class<'_>, report: &mut Report) {
    let name = |base: &Base| class.project.name_of(*base);
    let why = match class
        .conflict()
        .filter(|_| !class.facts().may_fail && !class.metaclass_may_define(&["mro", "__new__"]))
    {
        Some(Conflict::Duplicate(base)) => format!("`{}` is listed twice", name(base)),
        Some(Conflict::Cycle(demands)) => {
            let demands =
                demands.iter().map(|it| format!("`{}` must come before `{}`", name(&it.earlier), name(&it.later)));
            demands.collect::<Vec<_>>().join(", and ")
        }
        None => return,
    };
    report.add(class.body(), class.facts().at, format!("`{}` cannot be created: {why}", class.name()));
}
