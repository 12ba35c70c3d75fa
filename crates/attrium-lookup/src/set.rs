//! `obj.name = value` and `del obj.name`.

use crate::get::own;
use crate::search::{self, Known, known, or_unknown};
use crate::{Descriptor, Dunder, Host, Kind, Outcome, Refusal, Resolution, Scope, Step};

/// The two kinds of write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Write {
    /// `obj.name = value`.
    Set,
    /// `del obj.name`.
    Delete,
}

/// What `obj.name = value` does.
pub fn set<H: Host>(host: &H, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    write(host, Write::Set, obj, name)
}

/// What `del obj.name` does.
pub fn delete<H: Host>(host: &H, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    write(host, Write::Delete, obj, name)
}

/// What the built-in `__setattr__` or `__delattr__` does, as when a hook hands over to `super()`.
pub fn write_past_hooks<H: Host>(host: &H, write: Write, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    or_unknown(|| plainly(host, write, obj, name))
}

fn write<H: Host>(host: &H, write: Write, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    let hook = if write == Write::Set { Dunder::SetAttr } else { Dunder::DelAttr };
    or_unknown(|| {
        search::protocol(host, &host.class_of(obj), hook)?.map_or_else(Ok, |_| plainly(host, write, obj, name))
    })
}

fn allows(descriptor: Descriptor, write: Write) -> bool {
    match (descriptor, write) {
        (Descriptor::Property { settable: can, .. } | Descriptor::Custom { set: can, .. }, Write::Set)
        | (Descriptor::Property { deletable: can, .. } | Descriptor::Custom { delete: can, .. }, Write::Delete)
        | (Descriptor::Slot { writable: can }, _) => can,
        _ => false,
    }
}

fn plainly<H: Host>(host: &H, write: Write, obj: &H::Object, name: &H::Name) -> Known<Resolution<H>> {
    if matches!(host.kind(obj), Kind::Class(class) if host.is_immutable(&class)) {
        return Ok(Resolution::decided(Outcome::Refused(Refusal::ImmutableClass), None));
    }
    let class = host.class_of(obj);
    let mut resolution = Resolution::new();
    resolution.shadowed = resolution.search(search::all(host, Scope::ClassOfObject, host.mro(&class), name)?);
    let stored = host.stored(obj, name);

    if resolution.shadowed.first().is_some_and(|nearest| nearest.descriptor.intercepts_writes()) {
        let winner = resolution.shadowed.remove(0);
        resolution.outcome = if allows(winner.descriptor, write) {
            Outcome::DataDescriptor
        } else {
            Outcome::Refused(Refusal::ReadOnlyDescriptor)
        };
        resolution.winner = Some(winner);
        resolution.shadowed.extend(stored.present().map(|value| own(host, value)));
    } else if known(host.instance_dict(&class))?.is_none() {
        resolution.steps.push(Step::NoDict);
        if write == Write::Set || !resolution.shadowed.is_empty() {
            resolution.outcome = Outcome::Refused(Refusal::NoDict);
        }
    } else {
        let stored = if write == Write::Set { stored.present() } else { known(stored)? };
        resolution.steps.push(Step::Dict { found: stored.is_some() });
        if write == Write::Set || stored.is_some() {
            resolution.outcome = Outcome::Instance;
        }
        resolution.winner = stored.map(|value| own(host, value));
    }
    Ok(resolution)
}
