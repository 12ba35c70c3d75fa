//! What IPython takes in a cell beyond Python.

use ruff_python_ast::PySourceType;
use ruff_source_file::LineRanges;

use super::syntax::{Refusal, parse};

/// The magics and aliases that work without their percent sign.
const AUTOMAGICS: &str = "alias autoawait autocall automagic autoreload autosave bookmark cat cd clear colors conda config cp \
    debug dhist dirs doctest_mode echo edit env gui hist history less ll load load_ext loadpy logoff logon logstart logstate \
    logstop ls lsmagic macro magic mamba man matplotlib micromamba mkdir more mv notebook page pastebin pdb pdef pdoc pfile \
    pinfo pinfo2 pip popd pprint precision prun psearch psource pushd pwd pycat pylab quickref recall rehashx reload_ext rerun \
    reset reset_selective rm rmdir run save sc set_env store sx system tb time timeit unalias unload_ext uv who who_ls whos \
    xdel xmode";
/// The rest hold another language.
const PYTHON_CELL_MAGICS: [&str; 5] = ["time", "timeit", "capture", "prun", "debug"];
/// Each costs another parse of the cell.
const MAX_COMMANDS: usize = 100;

/// The cell as code that the parser takes, line for line. `None` if it is in another language.
pub fn as_python(cell: &str) -> Result<Option<String>, (String, Refusal)> {
    let magic = cell.trim_start().strip_prefix("%%").and_then(|rest| rest.split_whitespace().next());
    if magic.is_some_and(|name| !PYTHON_CELL_MAGICS.contains(&name)) {
        return Ok(None);
    }
    let mut code = without_prompts(&without_indent(cell));
    for _ in 0..MAX_COMMANDS {
        let Err(refusal) = parse(&code, PySourceType::Ipynb) else { break };
        let Refusal::Syntax { at, .. } = refusal else { return Err((code, refusal)) };
        let range = code.line_range(at);
        let (line, command) = (&code[range], code[range].trim());
        let is_magic = command.split_whitespace().next().is_some_and(|word| AUTOMAGICS.split(' ').any(|it| it == word));
        if !(is_magic || command.ends_with('?')) || !command.starts_with(|it: char| it.is_ascii() && it != '!') {
            return Err((code, refusal));
        }
        // A shell command of the same length keeps each position.
        let start = usize::from(range.start()) + line.len() - line.trim_start().len();
        code.replace_range(start..=start, "!");
    }
    parse(&code, PySourceType::Ipynb).map_err(|refusal| (code.clone(), refusal))?;
    Ok(Some(code))
}

/// IPython takes the indentation of the first line off all of them.
fn without_indent(cell: &str) -> String {
    let first = cell.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let indent = &first[..first.len() - first.trim_start_matches([' ', '\t']).len()];
    cell.split_inclusive('\n').map(|line| line.strip_prefix(indent).unwrap_or(line)).collect()
}

/// What follows a prompt of Python's or IPython's, and whether that prompt starts a statement.
fn after_prompt(line: &str) -> Option<(&str, bool)> {
    let numbered = || {
        line.strip_prefix("In [")?.split_once("]:").filter(|(number, _)| number.chars().all(|it| it.is_ascii_digit()))
    };
    let first = line.strip_prefix(">>>").or_else(|| Some(numbered()?.1));
    let later = || line.trim_start_matches(' ').strip_prefix("...:").or_else(|| line.strip_prefix("..."));
    let rest = first.or_else(later)?;
    Some((rest.strip_prefix(' ').or((rest == "\n").then_some(rest))?, first.is_some()))
}

/// A pasted session. The lines that have no prompt are its output, unless the cell parses with them.
fn without_prompts(cell: &str) -> String {
    let is_code = |line: &&str| !line.trim().is_empty() && !line.starts_with('#');
    if !cell
        .split_inclusive('\n')
        .filter(is_code)
        .take(2)
        .any(|line| after_prompt(line).is_some_and(|(_, is_first)| is_first))
        || parse(cell, PySourceType::Ipynb).is_ok()
    {
        return cell.to_owned();
    }
    let strip = |keeps_rest: bool| -> String {
        cell.split_inclusive('\n')
            .map(|line| after_prompt(line).map_or(if keeps_rest { line } else { "\n" }, |it| it.0))
            .collect()
    };
    Some(strip(true)).filter(|code| parse(code, PySourceType::Ipynb).is_ok()).unwrap_or_else(|| strip(false))
}
