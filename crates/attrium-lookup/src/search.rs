//! Walks along a resolution order.

use crate::{Answer, Definition, Descriptor, Dunder, Host, Implementation, Outcome, Protocol, Resolution, Scope, Step};

/// The first definition of `name` in the order of `class`.
pub fn find<H: Host>(host: &H, class: &H::Class, name: &H::Name) -> Answer<Definition<H>> {
    defined(host, first(host, host.mro(class), name))
}

/// The same, for the part of the order that follows `after`: what `super` searches.
pub fn find_after<H: Host>(host: &H, class: &H::Class, after: &H::Class, name: &H::Name) -> Answer<Definition<H>> {
    defined(host, first(host, following(host, class, after), name))
}

pub(crate) fn following<H: Host>(host: &H, class: &H::Class, after: &H::Class) -> impl Iterator<Item = H::Class> {
    host.mro(class).skip_while(move |base| base != after).skip(1)
}

fn defined<H: Host>(host: &H, found: Answer<(H::Class, H::Object)>) -> Answer<Definition<H>> {
    match found {
        Answer::Present((owner, value)) => Answer::Present(definition(host, owner, value)),
        Answer::Absent => Answer::Absent,
        Answer::Unknown => Answer::Unknown,
    }
}

fn definition<H: Host>(host: &H, owner: H::Class, value: H::Object) -> Definition<H> {
    Definition { owner: Some(owner), descriptor: host.descriptor(&value), value }
}

pub(crate) fn first<H: Host>(
    host: &H,
    order: impl Iterator<Item = H::Class>,
    name: &H::Name,
) -> Answer<(H::Class, H::Object)> {
    for class in order {
        match host.declared(&class, name) {
            Answer::Present(value) => return Answer::Present((class, value)),
            Answer::Absent => {}
            Answer::Unknown => return Answer::Unknown,
        }
    }
    Answer::Absent
}

/// The host lacks a fact that matters.
pub(crate) struct Unknown;

/// A step's result, or the reason to give up.
pub(crate) type Known<T> = Result<T, Unknown>;

pub(crate) fn known<T>(answer: Answer<T>) -> Known<Option<T>> {
    match answer {
        Answer::Unknown => Err(Unknown),
        other => Ok(other.present()),
    }
}

/// Each definition of a name in an order, nearest first, with the step that tells of the search.
pub(crate) struct Found<H: Host> {
    pub all: Vec<Definition<H>>,
    pub step: Step<H>,
}

pub(crate) fn all<H: Host>(
    host: &H,
    scope: Scope,
    order: impl Iterator<Item = H::Class>,
    name: &H::Name,
) -> Known<Found<H>> {
    let (mut all, mut missed) = (Vec::new(), Vec::new());
    for class in order {
        match host.declared(&class, name) {
            Answer::Present(value) => all.push(definition(host, class, value)),
            Answer::Absent if all.is_empty() => missed.push(class),
            Answer::Unknown if all.is_empty() => return Err(Unknown),
            _ => {}
        }
    }
    if all.first().is_some_and(|nearest| nearest.descriptor == Descriptor::Unknown) {
        return Err(Unknown);
    }
    Ok(Found { step: Step::Classes { scope, missed, found: all.first().cloned() }, all })
}

/// The built-in rules that apply, or the hook that takes their place.
pub(crate) fn protocol<H: Host>(host: &H, class: &H::Class, name: Dunder) -> Known<Result<Protocol, Resolution<H>>> {
    let Some(hook) = known(find(host, class, &host.spell(name)))? else { return Ok(Ok(Protocol::Object)) };
    Ok(match host.implementation(class, &hook) {
        Implementation::Builtin(protocol) => Ok(protocol),
        Implementation::Native => Err(Resolution::decided(Outcome::Native(name), Some(hook))),
        Implementation::Python => Err(Resolution::decided(Outcome::Hook(name), Some(hook))),
    })
}

pub(crate) fn or_unknown<H: Host>(resolve: impl FnOnce() -> Known<Resolution<H>>) -> Resolution<H> {
    resolve().unwrap_or_else(|Unknown| Resolution::decided(Outcome::Unknown, None))
}
