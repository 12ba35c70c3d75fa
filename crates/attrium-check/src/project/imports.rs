//! From an import to the checked file that it means.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::Module;
use crate::term::Name;

/// Finds the module that an import names.
pub struct Imports {
    /// By path without `.py` or `/__init__.py`. A folder with no `__init__.py` has no module.
    by_location: FxHashMap<PathBuf, Option<usize>>,
    /// The folder that holds each top-level package or module, unless several do.
    roots: FxHashMap<String, Option<PathBuf>>,
    /// For each module, where its imports lead.
    found: Vec<FxHashMap<(u32, Name), PathBuf>>,
}

pub fn location(path: &Path) -> PathBuf {
    match path.parent() {
        Some(package) if path.file_name().is_some_and(|name| name == "__init__.py") => package.to_owned(),
        _ => path.with_extension(""),
    }
}

impl Imports {
    pub fn new(modules: &[Module]) -> Self {
        let importable = || {
            modules
                .iter()
                .enumerate()
                .filter(|(_, it)| it.path.extension().is_some_and(|it| it.eq_ignore_ascii_case("py")))
        };
        let mut by_location: FxHashMap<_, _> =
            importable().map(|(index, module)| (location(&module.path), Some(index))).collect();
        for folder in importable().flat_map(|(_, module)| module.path.ancestors().skip(1)) {
            if !by_location.contains_key(folder) {
                by_location.insert(folder.to_owned(), None);
            }
        }
        let mut imports = Self { by_location, roots: FxHashMap::default(), found: Vec::new() };
        for (_, module) in importable() {
            let own = location(&module.path);
            if let (Some(root), Some(name)) = (own.parent().filter(|it| !imports.is_package(it)), own.file_name()) {
                let entry = imports.roots.entry(name.to_string_lossy().into_owned());
                entry.and_modify(|known| *known = None).or_insert_with(|| Some(root.to_owned()));
            }
        }
        let locate = |module: &Module| {
            let found = |key: &(u32, Name)| Some((key.clone(), imports.search(&module.path, key.0, &key.1)?));
            module.facts.imports.iter().filter_map(found).collect()
        };
        imports.found = modules.par_iter().map(locate).collect();
        imports
    }

    pub fn find(&self, module: usize, dots: u32, dotted: &Name) -> Option<PathBuf> {
        self.found.get(module)?.get(&(dots, dotted.clone())).cloned()
    }

    fn is_package(&self, folder: &Path) -> bool {
        self.module_at(folder).is_some()
    }

    pub fn module_at(&self, location: &Path) -> Option<usize> {
        *self.by_location.get(location)?
    }

    pub fn exists(&self, location: &Path) -> bool {
        self.by_location.contains_key(location)
    }

    /// An absolute import is looked for beside the importer's package first, then anywhere that is unambiguous.
    fn search(&self, importer: &Path, dots: u32, dotted: &str) -> Option<PathBuf> {
        let below = |root: &Path| {
            dotted.split('.').filter(|part| !part.is_empty()).fold(root.to_owned(), |path, part| path.join(part))
        };
        if dots > 0 {
            return Some(below(importer.ancestors().nth(dots as usize)?)).filter(|it| self.exists(it));
        }
        let near = importer.ancestors().skip(1).filter(|folder| !self.is_package(folder)).map(below);
        let far = self.roots.get(dotted.split('.').next()?).and_then(|root| Some(below(root.as_ref()?)));
        let candidates: Vec<_> = near.chain(far).filter(|it| self.exists(it)).collect();
        candidates.iter().find(|it| self.is_package(it)).or(candidates.first()).cloned()
    }
}
