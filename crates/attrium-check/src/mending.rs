//! Mends in passes, and keeps only those after which the file parses and the findings are gone.

use std::collections::BTreeMap;

use crate::fix::{self, Edit};
use crate::run::Workspace;
use crate::source::{self, decode};
use crate::{Finding, Mode, Outcome, Problem};

/// One mend may uncover the next, or overlap it.
const MAX_PASSES: usize = 20;

/// One file's way from what is stored to what is mended.
#[derive(Default)]
struct Progress {
    original: Vec<u8>,
    current: Vec<u8>,
    mended: usize,
    is_given_up: bool,
}

/// The edits of as many findings as fit together, and those findings.
fn choose(findings: &[Finding]) -> (Vec<Edit>, Vec<&Finding>) {
    let (mut edits, mut chosen) = (Vec::<Edit>::new(), Vec::new());
    for finding in findings.iter().filter(|it| !it.edits.is_empty()) {
        let overlaps = |new: &Edit| {
            edits
                .iter()
                .any(|old| old.range.intersect(new.range).is_some() && !(old.range.is_empty() && new.range.is_empty()))
        };
        if finding.edits.iter().all(|it| edits.contains(it)) {
            chosen.push(finding);
        } else if !finding.edits.iter().any(overlaps) {
            edits.extend(finding.edits.iter().cloned());
            chosen.push(finding);
        }
    }
    edits.sort_by_key(|edit| edit.range.start());
    (edits, chosen)
}

/// Line numbers move, so a finding is known by its words and its code.
fn count(like: &Finding, among: &[Finding]) -> usize {
    among
        .iter()
        .filter(|it| (it.rule.name, &it.message, it.line.trim()) == (like.rule.name, &like.message, like.line.trim()))
        .count()
}

/// Returns the findings that the files have afterwards.
pub fn mend(
    workspace: &mut Workspace<'_>,
    before: Vec<Vec<Finding>>,
    mode: Mode,
    outcome: &mut Outcome,
) -> Vec<Vec<Finding>> {
    let (mut found, mut progress) = (before.clone(), BTreeMap::<usize, Progress>::new());
    for _ in 0..MAX_PASSES {
        let mut tried = Vec::new();
        for (index, findings) in found.iter().enumerate() {
            let (edits, chosen) = choose(findings);
            if edits.is_empty() || progress.get(&index).is_some_and(|it| it.is_given_up) {
                continue;
            }
            let state = progress.entry(index).or_default();
            match attempt(workspace, index, state, &edits) {
                Ok(bytes) => tried.push((index, bytes, chosen)),
                Err(cause) => give_up(workspace, index, state, &cause, outcome),
            }
        }
        if tried.is_empty() {
            break;
        }
        let mut after = workspace.judge();
        for (index, bytes, chosen) in tried {
            let state = progress.entry(index).or_default();
            if chosen.iter().all(|it| count(it, &after[index]) < count(it, &found[index])) {
                (state.current, state.mended) = (bytes, state.mended + chosen.len());
            } else {
                let cause = workspace
                    .replace(index, state.current.clone())
                    .err()
                    .unwrap_or_else(|| "the finding would remain".to_owned());
                give_up(workspace, index, state, &cause, outcome);
                after[index].clone_from(&found[index]);
            }
        }
        found = after;
    }
    for (index, state) in progress.into_iter().filter(|(_, it)| it.mended > 0) {
        let file = &workspace.files[index].0;
        let saved = match mode {
            Mode::Fix if file.content.is_some() => Ok(()),
            Mode::Fix => fix::save(&file.absolute, &state.original, &state.current),
            _ => {
                let [old, new] = [state.original, state.current]
                    .map(|it| decode(it, workspace.codecs).map(|it| it.0).unwrap_or_default());
                outcome.diff += &similar::TextDiff::from_lines(&old, &new)
                    .unified_diff()
                    .header(&file.shown, &file.shown)
                    .to_string();
                continue;
            }
        };
        match saved {
            Ok(()) => {
                outcome.mended += state.mended;
                outcome.mended_input = file.content.as_ref().map(|_| state.current).or(outcome.mended_input.take());
            }
            Err(error) => {
                outcome.unsaved.push(Problem { path: file.shown.clone(), cause: error.to_string() });
                found[index].clone_from(&before[index]);
            }
        }
    }
    if mode == Mode::Fix { found } else { before }
}

fn attempt(
    workspace: &mut Workspace<'_>,
    index: usize,
    state: &mut Progress,
    edits: &[Edit],
) -> Result<Vec<u8>, String> {
    let (file, text) = &workspace.files[index];
    if state.original.is_empty() {
        state.original = file.bytes()?;
        state.current.clone_from(&state.original);
        if source::load(state.original.clone(), file.form, workspace.codecs)?.0.code != text.code {
            return Err("it changed while it was checked".to_owned());
        }
    }
    let bytes = fix::apply(&state.current, file.form, text, edits, workspace.codecs)?;
    workspace.replace(index, bytes.clone()).map_err(|cause| format!("the result could not be read: {cause}"))?;
    Ok(bytes)
}

fn give_up(workspace: &Workspace<'_>, index: usize, state: &mut Progress, cause: &str, outcome: &mut Outcome) {
    state.is_given_up = true;
    outcome.notes.push(Problem {
        path: workspace.files[index].0.shown.clone(),
        cause: format!("a fix is left out, since {cause}"),
    });
}
