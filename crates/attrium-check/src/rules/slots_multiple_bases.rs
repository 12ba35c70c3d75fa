use super::{Report, rule};
use crate::project::Base;
use crate::project::Class;

rule! {
    /// Slots are fixed places in an object's memory, so two unrelated bases cannot both have them. The `class`
    /// statement raises `TypeError`.
    ///
    /// ```python
    /// class Named:
    ///     __slots__ = ("name",)
    ///
    ///
    /// class Sized:
    ///     __slots__ = ("size",)
    ///
    ///
    /// class Box(Named, Sized): ...
    /// ```
    "slots-multiple-bases", Error, Class(check),
    fix: "give all bases but one `__slots__ = ()`, and declare their slots in the subclass"
}

fn check(class: Class<'_>, report: &mut Report) {
    let has_slots = |it: &Class<'_>| {
        !it.is_opaque()
            && it
                .slots()
                .present()
                .is_some_and(|slots| slots.iter().any(|slot| slot != "__dict__" && slot != "__weakref__"))
    };
    let bases = class.bases().iter().filter_map(|base| class.source(*base));
    let holders: Vec<_> = bases.filter_map(|base| base.ancestors().find(has_slots)).collect();
    let builtin = ["dict", "list", "set", "str", "int", "float", "tuple", "BaseException"]
        .into_iter()
        .find(|name| class.derives_from(name));
    if let Some(builtin) = builtin.filter(|_| !class.facts().may_fail)
        && let Some(holder) = holders.iter().find(|it| !it.derives_from(builtin) && !it.has_unknown_base())
    {
        return report.add(
            class.body(),
            class.facts().at,
            format!(
                "`{}` cannot be created: `{}` has slots, and `{builtin}` a layout of its own",
                class.name(),
                holder.name()
            ),
        );
    }
    let derives =
        |one: &Class<'_>, other: &Class<'_>| one.order().contains(&Base::Source(other.id)) || one.has_unknown_base();
    let mut pairs =
        holders.iter().enumerate().flat_map(|(index, one)| holders[index + 1..].iter().map(move |other| (one, other)));

    if let Some((one, other)) =
        pairs.find(|(one, other)| !derives(one, other) && !derives(other, one)).filter(|_| !class.facts().may_fail)
    {
        report.add(
            class.body(),
            class.facts().at,
            format!("`{}` cannot be created: `{}` and `{}` both have slots", class.name(), one.name(), other.name()),
        );
    }
}
