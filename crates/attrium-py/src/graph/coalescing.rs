//! Merges the notifications of several writes.

use indexmap::IndexMap;
use indexmap::map::Entry;
use rustc_hash::FxBuildHasher;

use crate::state::{Notification, Notifications};

/// Leaves one notification per observer and attribute, from the first old value to the last new one.
#[inline]
pub fn coalesce(notifications: Notifications) -> Notifications {
    let observers = notifications.iter().filter(|it| !matches!(it, Notification::Effect { .. }));
    if observers.take(2).count() < 2 { notifications } else { merge_all(notifications) }
}

fn merge_all(notifications: Notifications) -> Notifications {
    let mut merged =
        IndexMap::<_, Notification, FxBuildHasher>::with_capacity_and_hasher(notifications.len(), FxBuildHasher);
    for notification in notifications {
        let key = match &notification {
            Notification::Field(it) => (it.subscriber.serial, it.obj.as_ptr().addr() as u64, it.name.as_ptr().addr()),
            Notification::Computed { subscriber, node, .. } => (subscriber.serial, node.to_bits(), 0),
            Notification::Effect { node, .. } => (0, node.to_bits(), 0),
        };
        match merged.entry(key) {
            Entry::Vacant(vacant) => drop(vacant.insert(notification)),
            Entry::Occupied(mut earlier) => merge(earlier.get_mut(), notification),
        }
    }
    merged.into_values().collect()
}

fn merge(earlier: &mut Notification, later: Notification) {
    match (earlier, later) {
        (Notification::Field(earlier), Notification::Field(later)) => {
            (earlier.link, earlier.new, earlier.earlier_path) = (later.link, later.new, later.earlier_path);
            earlier.is_mutated |= later.is_mutated;
            earlier.edits.extend(later.edits);
        }
        (Notification::Computed { is_silent, .. }, Notification::Computed { is_silent: later, .. }) => {
            *is_silent |= later;
        }
        _ => {}
    }
}
