//! Finds the files to check.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ignore::WalkBuilder;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::source::{self, Form};
use crate::{Problem, Settings};

/// A file to check.
pub struct File {
    /// As it was reached from the command's arguments.
    pub shown: String,
    pub absolute: PathBuf,
    pub form: Form,
    /// For standard input.
    pub content: Option<Vec<u8>>,
}

impl File {
    pub fn given(name: &Path, folder: &Path, content: Vec<u8>) -> Self {
        let is_notebook =
            || serde_json::from_slice::<serde_json::Value>(&content).is_ok_and(|it| it.get("cells").is_some());
        let form = Form::of(name).unwrap_or_else(|| if is_notebook() { Form::Notebook } else { Form::Code });
        Self {
            shown: shown(name),
            absolute: name.canonicalize().unwrap_or_else(|_| folder.join(name)),
            form,
            content: Some(content),
        }
    }

    pub fn bytes(&self) -> Result<Vec<u8>, String> {
        self.content.clone().map_or_else(|| source::read(&self.absolute, self.form), Ok)
    }
}

fn shown(path: &Path) -> String {
    path.strip_prefix(".").unwrap_or(path).display().to_string()
}

fn is_environment(folder: &Path) -> bool {
    let is_named =
        |name: &std::ffi::OsStr| ["site-packages", "node_modules", "__pycache__"].iter().any(|it| name == *it);
    folder.file_name().is_some_and(is_named) || folder.join("pyvenv.cfg").exists() || folder.join("conda-meta").exists()
}

pub fn exclusions(settings: &Settings) -> Result<Gitignore, String> {
    let mut builder = GitignoreBuilder::new(&settings.root);
    builder.allow_unclosed_class(false);
    for pattern in &settings.exclude {
        let anchored = pattern
            .strip_prefix(&*settings.root.to_string_lossy())
            .or_else(|| pattern.strip_prefix('.'))
            .filter(|rest| rest.starts_with('/'))
            .unwrap_or(pattern);
        builder.add_line(None, anchored).map_err(|error| format!("exclude: {error}"))?;
    }
    builder.build().map_err(|error| format!("exclude: {error}"))
}

pub fn is_excluded(file: &Path, exclusions: &[Gitignore]) -> bool {
    exclusions.iter().any(|it| file.starts_with(it.path()) && it.matched_path_or_any_parents(file, false).is_ignore())
}

/// In a stable order, each once. Links to folders are not followed, so no walk can loop.
pub fn find(paths: &[PathBuf], exclusions: &[Gitignore], problems: &mut Vec<Problem>) -> Vec<File> {
    let mut files = BTreeMap::new();
    for given in paths {
        let root = match given.canonicalize() {
            Ok(root) => root,
            Err(error) => {
                problems.push(Problem { path: shown(given), cause: error.to_string() });
                continue;
            }
        };
        if !root.is_dir() {
            if !is_excluded(&root, exclusions) {
                files.entry(root).or_insert_with(|| shown(given));
            }
            continue;
        }
        // What is inside an ignored folder is checked when the folder is named, though a virtual environment ignores itself.
        let exclusions = exclusions.to_vec();
        let mut walk = WalkBuilder::new(&root);
        walk.require_git(false)
            .git_global(false)
            .git_ignore(!root.ancestors().any(|it| it.join("pyvenv.cfg").exists()));
        let is_in_environment = is_environment(&root) || root.ancestors().any(|it| it.join("pyvenv.cfg").exists());
        walk.filter_entry(move |entry| {
            let is_folder = entry.file_type().is_some_and(|kind| kind.is_dir());
            let is_skipped = is_folder && !is_in_environment && is_environment(entry.path());
            !is_skipped && !exclusions.iter().any(|it| it.matched(entry.path(), is_folder).is_ignore())
        });
        for entry in walk.build() {
            match entry {
                Ok(entry) if Form::of(entry.path()).is_some_and(|it| it != Form::Stub) && !entry.path().is_dir() => {
                    let below = entry.path().strip_prefix(&root).unwrap_or(entry.path());
                    let real = entry.path_is_symlink().then(|| entry.path().canonicalize().ok()).flatten();
                    if let Some(real) = real {
                        files.entry(real).or_insert_with(|| shown(&given.join(below)));
                    } else {
                        files.insert(entry.path().to_owned(), shown(&given.join(below)));
                    }
                }
                Ok(_) => {}
                Err(error) => problems.push(Problem { path: shown(given), cause: error.to_string() }),
            }
        }
    }
    let form = |absolute: &Path, shown: &str| Form::of(shown.as_ref()).or(Form::of(absolute)).unwrap_or(Form::Code);
    files
        .into_iter()
        .map(|(absolute, shown)| File { form: form(&absolute, &shown), shown, absolute, content: None })
        .collect()
}
