//! Puts edits into a file's own encoding and line ends.

use std::ops::Range;

use super::Edit;
use crate::source::{Codecs, Form, Text, decode, rewrite_cells};

/// The mended bytes. `edits` are in order and do not overlap, and `text` was read from `bytes`.
pub fn apply(bytes: &[u8], form: Form, text: &Text, edits: &[Edit], codecs: &dyn Codecs) -> Result<Vec<u8>, String> {
    let (stored, encoding) = decode(bytes.to_vec(), codecs)?;
    if encoding.encode(&stored, codecs)? != bytes {
        return Err("its encoding would not give the same bytes back".to_owned());
    }
    let within = |part: Range<usize>| {
        let inside = edits.iter().filter(|edit| part.contains(&edit.range.start().into()));
        inside
            .map(|it| (usize::from(it.range.start()) - part.start..usize::from(it.range.end()) - part.start, &*it.text))
            .collect::<Vec<_>>()
    };
    let mended = match form {
        Form::Notebook => rewrite_cells(&stored, |number, old| {
            let at = text.cells.iter().position(|cell| cell.number == number)?;
            let own = within(text.cells[at].start..text.cells.get(at + 1).map_or(usize::MAX, |next| next.start));
            (!own.is_empty()).then(|| splice(old, &own))
        })?,
        _ => splice(&stored, &within(0..usize::MAX)),
    };
    encoding.encode(&mended, codecs)
}

/// The positions count each line end as one byte. A new line ends as the line before it does.
fn splice(stored: &str, edits: &[(Range<usize>, &str)]) -> String {
    let pairs: Vec<usize> = stored.match_indices("\r\n").enumerate().map(|(count, (at, _))| at - count).collect();
    let real = |at: usize| (at + pairs.partition_point(|pair| *pair < at)).min(stored.len());
    let (mut result, mut copied) = (String::new(), 0);
    for (range, text) in edits {
        let start = real(range.start);
        let nearest = stored[..start].rfind(['\r', '\n']).or_else(|| stored.find('\n').or(stored.find('\r')));
        let line_end = match nearest.map(|at| &stored[..=at]) {
            Some(head) if head.ends_with("\r\n") => "\r\n",
            Some(head) if head.ends_with('\r') => "\r",
            _ => "\n",
        };
        result.extend([&stored[copied..start], &text.replace('\n', line_end)]);
        copied = real(range.end);
    }
    result + &stored[copied..]
}
