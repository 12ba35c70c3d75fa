//! Merges the notifications of several writes.

use std::ops::Range;

use indexmap::IndexMap;
use indexmap::map::Entry;
use pyo3::prelude::*;
use rustc_hash::FxBuildHasher;

use crate::state::{FieldNotification, Link, Notification, Notifications, node};

/// Leaves one notification per observer and attribute, from the first old value to the last new one.
#[inline]
pub fn coalesce(py: Python<'_>, notifications: Notifications) -> Notifications {
    let observers = notifications.iter().filter(|it| !matches!(it, Notification::Effect { .. }));
    if observers.take(2).count() < 2 {
        return notifications;
    }
    let time = |it: &Notification| if let Notification::Field(it) = it { Some(it.time.clone()) } else { None };
    let mut times: Vec<_> = notifications.iter().filter_map(time).filter(|time| !time.is_empty()).collect();
    times.sort_by_key(|time| time.start);
    let mut merged = merge_all(notifications);
    merged.retain(|it| !matches!(it, Notification::Field(it) if is_edit_of_arrival(py, it, &times)));
    merged
}

/// Whether the edited object came into the tree by one of the writes that were made at `times`. Its arrival shows the
/// result of the edits, so a mirror would make them twice.
fn is_edit_of_arrival(py: Python<'_>, it: &FieldNotification, times: &[Range<u64>]) -> bool {
    let is_edit = !it.edits.is_empty() && it.old.as_ref().map(Py::as_ptr) == it.new.as_ref().map(Py::as_ptr);
    let has_arrived = |link: &mut Link| {
        let earlier = &times[..times.partition_point(|time| time.start < link.made_at)];
        link.trie.is_whole_tree() && earlier.last().is_some_and(|time| time.contains(&link.made_at))
    };
    is_edit && node::with_link(py, it.link, has_arrived) == Some(true)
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
            (earlier.link, earlier.new) = (later.link, later.new);
            if !later.is_away {
                (earlier.earlier_path, earlier.is_away) = (later.earlier_path, false);
            }
            earlier.is_mutated |= later.is_mutated;
            earlier.edits.extend(later.edits);
        }
        (Notification::Computed { is_silent, .. }, Notification::Computed { is_silent: later, .. }) => {
            *is_silent |= later;
        }
        _ => {}
    }
}
