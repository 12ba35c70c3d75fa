//! The code of a Jupyter notebook, as one module.

use serde::Deserialize;

#[derive(Deserialize)]
struct Notebook {
    cells: Vec<Cell>,
    #[serde(default)]
    metadata: serde_json::Value,
}

#[derive(Deserialize)]
struct Cell {
    cell_type: String,
    source: Option<Source>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Source {
    Whole(String),
    Lines(Vec<String>),
}

/// A cell's number in the notebook, and how many lines of code come before it.
pub type CellStart = (usize, usize);

pub fn code_of(json: &str) -> Result<(String, Vec<CellStart>), String> {
    let notebook: Notebook = serde_json::from_str(json).map_err(|error| format!("it is not a notebook: {error}"))?;
    let language = ["/language_info/name", "/kernelspec/language"]
        .iter()
        .find_map(|path| notebook.metadata.pointer(path)?.as_str());
    let is_python = language.is_none_or(|it| it.to_lowercase().starts_with("python"));
    let (mut code, mut starts, mut lines) = (String::new(), Vec::new(), 0);
    for (index, cell) in
        notebook.cells.into_iter().enumerate().filter(|(_, cell)| is_python && cell.cell_type == "code")
    {
        let text = match cell.source {
            Some(Source::Whole(text)) => text,
            Some(Source::Lines(lines)) => lines.concat(),
            None => continue,
        };
        let text = text.replace("\r\n", "\n").replace('\r', "\n") + "\n";
        // Other cell magics hold another language.
        let magic = text.trim_start().strip_prefix("%%").and_then(|rest| rest.split_whitespace().next());
        // IPython takes these for magics even without a percent sign.
        let mut words = text.split_whitespace();
        let is_command = words.next().is_some_and(|word| ["pip", "conda", "cd", "ls", "cat"].contains(&word))
            && words.next().is_some_and(|word| !word.starts_with(['=', '(', '+', ':']));
        if !is_command && magic.is_none_or(|name| ["time", "timeit", "capture", "prun"].contains(&name)) {
            starts.push((index + 1, lines));
            lines += text.matches('\n').count();
            code += &text;
        }
    }
    Ok((code, starts))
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
        assert_eq!(found, ("a = 1\nb = 2\nls = 3\n".to_owned(), vec![(2, 0), (5, 2)]));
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
