//! The code of a Jupyter notebook, as one module.

use ruff_source_file::LineIndex;
use serde::Deserialize;
use serde_json::value::RawValue;

#[derive(Deserialize)]
struct Notebook<'a> {
    #[serde(borrow)]
    cells: Vec<Stored<'a>>,
    #[serde(default)]
    metadata: serde_json::Value,
}

#[derive(Deserialize)]
struct Stored<'a> {
    cell_type: String,
    #[serde(borrow)]
    source: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Source {
    Whole(String),
    Lines(Vec<String>),
}

/// Where one cell lies in the joined code.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Cell {
    /// Counted from one, among all cells.
    pub number: usize,
    pub lines_before: usize,
    pub start: usize,
    /// Whether its positions are those of the stored text, which they are not once prompts are taken off.
    pub is_verbatim: bool,
}

/// The code, its cells, and why each other cell is left out.
pub type Joined = (String, Vec<Cell>, Vec<String>);

fn not_a_notebook(error: impl std::fmt::Display) -> String {
    format!("it is not a notebook: {error}")
}

fn text_of(source: &RawValue) -> Result<String, String> {
    Ok(match serde_json::from_str(source.get()).map_err(|_| not_a_notebook("the source of a cell is not text"))? {
        Source::Whole(text) => text,
        Source::Lines(lines) => lines.concat(),
    })
}

pub fn code_of(json: &str) -> Result<Joined, String> {
    let notebook: Notebook<'_> = serde_json::from_str(json).map_err(not_a_notebook)?;
    let language = ["/language_info/name", "/kernelspec/language"]
        .iter()
        .find_map(|path| notebook.metadata.pointer(path)?.as_str());
    let is_python = language.is_none_or(|it| it.to_lowercase().starts_with("python"));
    let (mut code, mut cells, mut passed_over, mut lines_before) = (String::new(), Vec::new(), Vec::new(), 0);
    for (number, cell) in (1..).zip(notebook.cells).filter(|(_, cell)| is_python && cell.cell_type == "code") {
        let Some(source) = cell.source else { continue };
        let text = text_of(source)?.replace("\r\n", "\n").replace('\r', "\n") + "\n";
        super::parse::require_size(code.len() + text.len(), 2 * super::parse::MAX_CODE_MEGABYTES)?;
        match super::ipython::as_python(&text) {
            Ok(None) => {}
            Ok(Some(python)) => {
                cells.push(Cell { number, lines_before, start: code.len(), is_verbatim: python.len() == text.len() });
                lines_before += python.matches('\n').count();
                code += &python;
            }
            Err((python, refusal)) => {
                let place = |at| {
                    let found = LineIndex::from_source_text(&python).line_column(at, &python);
                    format!("{}:{}", found.line, found.column)
                };
                passed_over.push(format!("cell {number} is passed over: {}", refusal.describe(place)));
            }
        }
    }
    Ok((code, cells, passed_over))
}

/// The notebook with other text in some cells, and each other byte as it was. `change` gets a cell's number and text.
pub fn rewrite_cells(json: &str, change: impl Fn(usize, &str) -> Option<String>) -> Result<String, String> {
    let notebook: Notebook<'_> = serde_json::from_str(json).map_err(not_a_notebook)?;
    let (mut result, mut copied) = (String::new(), 0);
    for (number, source) in (1..).zip(notebook.cells).filter_map(|(number, cell)| Some((number, cell.source?))) {
        let Some(text) = text_of(source).ok().and_then(|old| change(number, &old)) else { continue };
        let old = source.get();
        let quoted = |text: &str| quote(text, old.is_ascii());
        let start = old.as_ptr().addr() - json.as_ptr().addr();
        result += &json[copied..start];
        copied = start + old.len();
        match old.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            Some(inner) => {
                let (first, last) =
                    (&inner[..inner.len() - inner.trim_start().len()], &inner[inner.trim_end().len()..]);
                let lines: Vec<_> = text.split_inclusive('\n').map(quoted).collect();
                result.extend(["[", first, &lines.join(&format!(",{first}")), last, "]"]);
            }
            None => result += &quoted(&text),
        }
    }
    Ok(result + &json[copied..])
}

/// A JSON string. Some tools escape all that is not ASCII, and their lines should stay as they are.
fn quote(text: &str, is_ascii: bool) -> String {
    let spell = |it: char| match it {
        _ if is_ascii && !it.is_ascii() => {
            it.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).collect::<Vec<_>>().concat()
        }
        _ => it.to_string(),
    };
    serde_json::Value::from(text).to_string().chars().map(spell).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn code_cells_are_joined_and_keep_their_numbers() {
        let cells = json!([
        {"cell_type": "markdown", "source": "words"},
        {"cell_type": "code", "source": ["a = 1\r\n", "b = 2"]},
        {"cell_type": "code", "source": "%%bash\nls"},
        {"cell_type": "code", "source": "pip install x"},
        {"cell_type": "code", "source": "ls = 3"},
        ]);
        let found = code_of(&json!({"cells": cells}).to_string()).unwrap();
        let cells: Vec<_> = found.1.iter().map(|it| (it.number, it.lines_before)).collect();
        assert_eq!((&*found.0, cells), ("a = 1\nb = 2\n!ip install x\nls = 3\n", vec![(2, 0), (4, 2), (5, 3)]));
    }

    #[test]
    fn another_language_has_no_code() {
        let cell = json!({"cell_type": "code", "source": "x <- 1"});
        let notebook = json!({"cells": [cell], "metadata": {"kernelspec": {"language": "R"}}});
        assert_eq!(code_of(&notebook.to_string()).unwrap().0, "");
    }

    #[test]
    fn other_json_is_refused() {
        assert!(code_of("{}").unwrap_err().contains("missing field `cells`"));
    }
}
