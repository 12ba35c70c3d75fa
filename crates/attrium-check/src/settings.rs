//! Which rules to run, and which files to leave out.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{RULES, Rule, Severity};

/// The keys of `[tool.attrium]`, which are the command's options too.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    /// `None` is every rule.
    pub select: Option<Vec<String>>,
    pub ignore: Vec<String>,
    /// Patterns as in `.gitignore`.
    pub exclude: Vec<String>,
    /// The mildest findings that fail the run.
    #[serde(alias = "fail_on")]
    pub fail_on: Option<Severity>,
    /// The environment whose packages are read for their classes.
    pub python: Option<PathBuf>,
    /// The folder that the patterns start from.
    #[serde(skip)]
    pub root: PathBuf,
}

#[derive(Deserialize)]
struct Document {
    tool: Option<Tools>,
}

#[derive(Deserialize)]
struct Tools {
    attrium: Option<Settings>,
}

/// `None` if there is no such file. A file in UTF-16 or UTF-32 gives its ASCII as the error.
pub fn read(path: &Path) -> Option<Result<String, String>> {
    let bytes = path.is_file().then(|| std::fs::read(path).ok())??;
    let text = String::from_utf8_lossy(&bytes);
    Some(if bytes.contains(&0) {
        Err(text.replace('\0', ""))
    } else {
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    })
}

impl Settings {
    /// From the nearest `pyproject.toml` at or above `start` that has the table.
    pub(crate) fn find(start: &Path) -> Result<Self, String> {
        for folder in start.ancestors() {
            let path = folder.join("pyproject.toml");
            let text = match read(&path) {
                Some(Ok(text)) => text,
                Some(Err(text)) if text.contains("attrium") => {
                    return Err(format!("{}: it is UTF-16, and TOML has to be UTF-8: save it as that", path.display()));
                }
                _ => continue,
            };
            let document: Document = match toml::from_str(&text) {
                Ok(document) => document,
                Err(_) if !text.contains("attrium") => continue,
                Err(error) => {
                    let line =
                        text[..text.floor_char_boundary(error.span().unwrap_or_default().start)].split('\n').count();
                    return Err(format!("{}:{line}: {}", path.display(), error.message().trim()));
                }
            };
            if let Some(settings) = document.tool.and_then(|tools| tools.attrium) {
                settings.rules(&Self::default()).map_err(|error| format!("{}: {error}", path.display()))?;
                return Ok(Self { root: folder.to_owned(), ..settings });
            }
        }
        Ok(Self { root: start.to_owned(), ..Self::default() })
    }

    /// The command's `select` replaces the file's choice of rules, and its `ignore` adds to it.
    pub(crate) fn rules(&self, command: &Self) -> Result<Vec<&'static Rule>, String> {
        let find = |names: &[String]| names.iter().map(|name| Rule::named(name.trim())).collect::<Result<Vec<_>, _>>();
        let chooser = if command.select.is_some() { command } else { self };
        let selected = chooser.select.as_deref().map(find).transpose()?.unwrap_or_else(|| RULES.to_vec());
        let ignored = [find(&chooser.ignore)?, find(&command.ignore)?].concat();
        let is_in = |list: &[&Rule], rule: &Rule| list.iter().any(|it| it.name == rule.name);
        Ok(RULES.iter().copied().filter(|rule| is_in(&selected, rule) && !is_in(&ignored, rule)).collect())
    }
}
