use super::{Report, rule};
use crate::project::Class;

rule! {
    /// Each slot is itself a class attribute, so a default, method or property of the same name makes the `class`
    /// statement raise `ValueError`.
    ///
    /// ```python
    /// class Pixel:
    ///     __slots__ = ("alpha",)
    ///     alpha = 255
    /// ```
    "slots-class-variable-conflict", Error, Class(check),
    fix: "set the default in `__init__`, or give the slot another name"
}

fn check(class: Class<'_>, report: &mut Report) {
    let facts = class.facts();
    let may_be_rebuilt = class.metaclass_may_define(&["__new__", "__prepare__"]) || class.has_unknown_base();
    if !facts.members.contains_key("__slots__") || facts.may_fail || may_be_rebuilt {
        return;
    }
    for slot in class.slots().present().into_iter().flatten().filter(|slot| slot != "__dict__" && slot != "__weakref__")
    {
        if let Some(binding) =
            class.body().facts().binding(&slot).filter(|it| !it.is_conditional && facts.members.contains_key(&slot))
        {
            report.add(
                class.body(),
                binding.at,
                format!("`{slot}` is in `__slots__` too, so `{}` cannot be created", class.name()),
            );
        }
    }
}
