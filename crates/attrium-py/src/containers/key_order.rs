//! Remembers where a dict's keys were, so that undoing a deletion puts the key back in its place.
//!
//! A dict cannot say where a key is without a search. So at its first reversible deletion it gets an index, which maps
//! each key to a rank and to the key object itself. New keys always go to the end, so they are ranked only when the next
//! deletion comes. A deletion is then constant time, and only an undo pays for sorting.

use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::edit::{Edit, Span};
use crate::ffi::container::Checked;
use crate::ffi::intern;
use crate::support::clock::tick;
use crate::support::dicts;
use crate::support::retry::Retry;

type Ranked<'py> = (u64, Bound<'py, PyAny>);

/// Brings the index into line with an edit that is about to be applied, and gives a deletion its ranks.
pub fn prepare(dict: Checked<'_, '_>, edit: &mut Edit, is_reversible: bool, retry: &mut Retry) -> PyResult<()> {
    let py = dict.object().py();
    // Taking back a deletion of everything restores the order by itself.
    let needs_index = is_reversible
        && matches!(edit.span, Span::Delete(_))
        && edit.removed.len() / 2 < dict.object().cast::<PyDict>()?.len();
    let Some(index) = (if needs_index { Some(dict.ensure_key_order()) } else { dict.key_order() }) else {
        return Ok(());
    };
    match &mut edit.span {
        Span::Delete(ranks) if is_reversible => {
            rank_new_keys(dict.object(), &index, retry)?;
            for key in edit.removed.iter_mut().step_by(2) {
                let ranked: Option<Ranked<'_>> =
                    retry.run(|| index.get_item(&*key))?.map(|it| it.extract()).transpose()?;
                // The dict's own key comes back: `1`, and not the `1.0` that removed it.
                let (rank, own) = ranked.unwrap_or_else(|| (tick(), key.bind(py).clone()));
                ranks.push(rank);
                *key = own.unbind();
            }
        }
        Span::Restore(ranks) => {
            rank_new_keys(dict.object(), &index, retry)?;
            return edit
                .added
                .iter()
                .step_by(2)
                .zip(ranks)
                .try_for_each(|(key, rank)| retry.run(|| index.set_item(key, (*rank, key))));
        }
        _ => {}
    }
    edit.departing_keys().try_for_each(|key| retry.run(|| dicts::discard(&index, key.bind(py))))
}

fn rank_new_keys<'py>(dict: &Bound<'py, PyAny>, index: &Bound<'py, PyDict>, retry: &mut Retry) -> PyResult<()> {
    let count = dict.len()?.saturating_sub(index.len());
    if count == 0 {
        return Ok(());
    }
    let newest = dict.call_method0(intern!(dict.py(), "__reversed__"))?.try_iter()?.take(count);
    newest
        .collect::<PyResult<Vec<_>>>()?
        .iter()
        .rev()
        .try_for_each(|key| retry.run(|| index.set_item(key, (tick(), key))))
}

/// Sorts a dict by its index, after keys have been restored at its end.
pub fn restore(dict: &Bound<'_, PyAny>, retry: &mut Retry) -> PyResult<()> {
    Checked::of(dict).and_then(Checked::key_order).map_or(Ok(()), |index| sort(dict.cast()?, &index, retry))
}

/// Keys that the index lacks are the newest.
pub fn sort<'py>(dict: &Bound<'py, PyDict>, index: &Bound<'py, PyDict>, retry: &mut Retry) -> PyResult<()> {
    let mut entries = Vec::new();
    for (key, value) in dict.iter().collect::<Vec<_>>() {
        let rank = retry.run(|| index.get_item(&key))?.map_or(Ok(u64::MAX), |ranked| ranked.get_item(0)?.extract())?;
        entries.push((rank, key, value));
    }
    if entries.is_sorted_by_key(|(rank, ..)| *rank) {
        return Ok(());
    }
    entries.sort_by_key(|(rank, ..)| *rank);
    let ordered = PyDict::new(dict.py());
    entries.iter().try_for_each(|(_, key, value)| retry.run(|| ordered.set_item(key, value)))?;
    dict.clear();
    retry.run(|| dict.update(ordered.as_mapping()))
}
