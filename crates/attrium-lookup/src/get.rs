//! `obj.name`, and the way that special methods are found.

use crate::search::{self, Found, Known, known, or_unknown};
use crate::{Binding, Definition, Descriptor, Dunder, Host, Kind, Outcome, Protocol, Refusal, Resolution, Scope, Step};

/// What `obj.name` does.
pub fn get<H: Host>(host: &H, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    or_unknown(|| {
        let class = host.class_of(obj);
        let resolution = match search::protocol(host, &class, Dunder::GetAttribute)? {
            Ok(protocol) => by_protocol(host, protocol, obj, name)?,
            Err(hook) => hook,
        };
        let fallback = search::find(host, &class, &host.spell(Dunder::GetAttr));
        let is_needed = resolution.outcome == Outcome::Missing;
        Ok(with_fallback(resolution, if is_needed { known(fallback)? } else { fallback.present() }))
    })
}

/// What a built-in `__getattribute__` does, as when a hook hands over to `super()`.
pub fn get_past_hooks<H: Host>(host: &H, protocol: Protocol, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    or_unknown(|| by_protocol(host, protocol, obj, name))
}

/// What syntax such as `len(obj)` finds: it asks the class alone, and no hook.
pub fn special<H: Host>(host: &H, obj: &H::Object, name: &H::Name) -> Resolution<H> {
    or_unknown(|| {
        let mut resolution = Resolution::new();
        let on_class = resolution.search(search::all(host, Scope::ClassOfObject, host.mro(&host.class_of(obj)), name)?);
        resolution.choose(on_class, true);
        resolution.shadowed.extend(host.stored(obj, name).present().map(|value| own(host, value)));
        if resolution.winner.as_ref().is_some_and(|winner| winner.descriptor == Descriptor::None) {
            (resolution.outcome, resolution.binding) = (Outcome::Refused(Refusal::TurnedOff), None);
        }
        Ok(resolution)
    })
}

fn with_fallback<H: Host>(mut resolution: Resolution<H>, hook: Option<Definition<H>>) -> Resolution<H> {
    match resolution.outcome {
        Outcome::Missing if hook.is_some() => {
            (resolution.outcome, resolution.winner) = (Outcome::Hook(Dunder::GetAttr), hook);
        }
        // A value that is handed out as it is cannot raise.
        Outcome::Missing | Outcome::Instance | Outcome::ClassAttribute => {}
        _ => resolution.fallback = resolution.fallback.or(hook),
    }
    resolution
}

pub(crate) fn own<H: Host>(host: &H, value: H::Object) -> Definition<H> {
    Definition { owner: None, descriptor: host.descriptor(&value), value }
}

fn by_protocol<H: Host>(host: &H, protocol: Protocol, obj: &H::Object, name: &H::Name) -> Known<Resolution<H>> {
    let mut resolution = Resolution::new();
    let kind = if protocol == Protocol::Object { Kind::Instance } else { host.kind(obj) };
    if let Kind::Super { after, start, has_instance } = &kind
        && *name != host.spell(Dunder::Class)
    {
        let found =
            resolution.search(search::all(host, Scope::AfterSuper, search::following(host, start, after), name)?);
        if !found.is_empty() {
            resolution.choose(found, *has_instance);
            return Ok(resolution);
        }
    }

    let class = host.class_of(obj);
    let on_class = resolution.search(search::all(host, Scope::ClassOfObject, host.mro(&class), name)?);
    // A data descriptor without `__get__` has no say in a read.
    let comes_first =
        on_class.first().is_some_and(|it| it.descriptor.intercepts_writes() && it.descriptor.intercepts_reads());
    match kind {
        Kind::Class(itself) if comes_first => {
            resolution.choose(on_class, true);
            resolution.shadowed.extend(search::find(host, &itself, name).present());
        }
        Kind::Class(itself) => {
            let in_bases = resolution.search(search::all(host, Scope::ClassItself, host.mro(&itself), name)?);
            let is_on_metaclass = in_bases.is_empty();
            resolution.choose(in_bases.into_iter().chain(on_class).collect(), is_on_metaclass);
        }
        _ if comes_first => {
            resolution.choose(on_class, true);
            resolution.shadowed.extend(host.stored(obj, name).present().map(|value| own(host, value)));
        }
        _ => {
            let has_dict = !host.instance_dict(&class).is_absent();
            let stored = if has_dict { known(host.stored(obj, name))? } else { None };
            resolution.steps.push(if has_dict { Step::Dict { found: stored.is_some() } } else { Step::NoDict });
            match stored {
                Some(value) => {
                    (resolution.outcome, resolution.binding) = (Outcome::Instance, Some(Binding::Itself));
                    (resolution.winner, resolution.shadowed) = (Some(own(host, value)), on_class);
                }
                None => resolution.choose(on_class, true),
            }
        }
    }
    if protocol == Protocol::Module {
        let hook = known(host.stored(obj, &host.spell(Dunder::GetAttr)))?;
        return Ok(with_fallback(resolution, hook.map(|hook| own(host, hook))));
    }
    Ok(resolution)
}

impl<H: Host> Resolution<H> {
    pub(crate) fn search(&mut self, found: Found<H>) -> Vec<Definition<H>> {
        self.steps.push(found.step);
        found.all
    }

    /// The first of some class attributes wins.
    fn choose(&mut self, mut candidates: Vec<Definition<H>>, has_instance: bool) {
        if candidates.is_empty() {
            return;
        }
        let winner = candidates.remove(0);
        self.outcome = match (winner.descriptor.intercepts_reads(), winner.descriptor.intercepts_writes()) {
            (false, _) => Outcome::ClassAttribute,
            (true, true) => Outcome::DataDescriptor,
            (true, false) => Outcome::NonDataDescriptor,
        };
        self.binding = Some(winner.descriptor.binding(has_instance));
        (self.winner, self.shadowed) = (Some(winner), candidates);
    }
}
