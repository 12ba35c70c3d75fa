//! Reads the installed modules that the checked classes get their bases from.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::{Id, Module, Project, Value};
use crate::facts::Facts;

/// Past these, the bases that are left count as unknown.
const MAX_MODULES: usize = 1_500;
const MAX_ROUNDS: usize = 40;

/// Where installed packages are, and how to read one of their files.
pub struct Installed<'a> {
    pub folders: &'a [PathBuf],
    pub read: &'a (dyn Fn(&Path) -> Option<Facts> + Sync),
}

impl Installed<'_> {
    /// A folder with no `__init__.py` is a module with nothing in it.
    fn load(&self, dotted: &str) -> Option<Module> {
        let places = || self.folders.iter().map(|folder| folder.join(dotted.replace('.', "/")));
        let file = places().flat_map(|it| [it.join("__init__.py"), it.with_extension("py")]).find(|it| it.is_file());
        let (path, facts) = match file {
            Some(path) => (path.clone(), (self.read)(&path)?),
            None => (places().find(|it| it.is_dir())?.join("__init__.py"), Facts::default()),
        };
        let is_package = path.ends_with("__init__.py");
        let package = if is_package { dotted } else { dotted.rsplit_once('.').map_or("", |(package, _)| package) };
        Some(Module { path, facts, installed_in: Some(package.to_owned()) })
    }
}

impl Project {
    /// Each round reads what the last one found missing, so only the modules on the way to a base are read.
    pub(super) fn read_dependencies(&mut self, installed: &Installed<'_>) {
        let mut pending: Vec<Id> =
            (0..self.modules.len()).flat_map(|module| self.classes(module)).map(|it| it.id).collect();
        let (mut seen, checked) = (FxHashSet::default(), self.modules.len());
        for _ in 0..MAX_ROUNDS {
            let (mut waiting, mut missing) = (Vec::new(), Vec::new());
            while let Some(id) = pending.pop() {
                let (facts, before) = (&self.modules[id.0].facts.classes[id.1 as usize], missing.len());
                for term in facts.bases.iter().chain(&facts.metaclass) {
                    if let Value::Class(base) = self.resolve_noting(id.0, term.unsubscripted(), &mut missing)
                        && base.0 >= checked
                        && seen.insert(base)
                    {
                        pending.push(base);
                    }
                }
                waiting.extend((missing.len() > before).then_some(id));
            }
            missing.sort_unstable();
            missing.dedup();
            missing.truncate(MAX_MODULES - (self.modules.len() - checked));
            if missing.is_empty() {
                return;
            }
            let loaded: Vec<_> = missing.par_iter().map(|dotted| installed.load(dotted)).collect();
            for (dotted, module) in missing.into_iter().zip(loaded) {
                self.installed.insert(dotted, module.is_some().then_some(self.modules.len()));
                self.modules.extend(module);
            }
            pending = waiting;
        }
    }
}
