//! One run of the checker.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::facts::Facts;
use crate::files::{self, File};
use crate::findings::{findings, idle_comments};
use crate::project::{Installed, Module, Project};
use crate::source::{self, Form, Text};
use crate::{Codecs, Finding, Outcome, Problem, Rule, Settings, Severity, environment, mending};

/// Enough for a tree at the nesting limit. Only what is used is backed by memory.
const STACK_SIZE: usize = 256 << 20;

/// What to do about the findings that can be mended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Report,
    Diff,
    Fix,
}

/// Finds the folders that an interpreter imports from. Without a path, it is the one that runs the checker.
type ImportPath<'a> = dyn Fn(Option<&Path>) -> Result<Vec<PathBuf>, String> + Sync + 'a;

/// What the command asks for.
pub struct Request<'a> {
    pub paths: &'a [PathBuf],
    /// Standard input, and the name to give it.
    pub input: Option<(PathBuf, Vec<u8>)>,
    /// Laid over those in `pyproject.toml`.
    pub settings: Settings,
    pub mode: Mode,
    pub codecs: &'a dyn Codecs,
    pub import_path: &'a ImportPath<'a>,
}

/// The files that could be read, and what is needed to judge them again after a change.
pub(crate) struct Workspace<'a> {
    pub files: Vec<(File, Text)>,
    modules: Vec<Module>,
    rules: Vec<&'static Rule>,
    folders: Vec<PathBuf>,
    pub codecs: &'a dyn Codecs,
}

fn load(bytes: Vec<u8>, form: Form, codecs: &dyn Codecs) -> Result<(Text, Facts), String> {
    catch_unwind(AssertUnwindSafe(|| source::load(bytes, form, codecs)))
        .unwrap_or_else(|_| Err("internal error in attrium".to_owned()))
}

/// Checks the files and folders.
///
/// # Errors
/// When the settings are wrong. A file that cannot be checked is a [`Problem`] in the outcome.
pub fn check(request: Request<'_>) -> Result<Outcome, String> {
    let (command, codecs) = (&request.settings, request.codecs);
    let input = request.input.map(|(name, content)| File::given(&name, &command.root, content));
    let first = request.paths.first().and_then(|path| path.canonicalize().ok());
    let start = first.or_else(|| Some(input.as_ref()?.absolute.clone())).unwrap_or_else(|| command.root.clone());
    let settings = Settings::find(&start)?;
    let rules = settings.rules(command)?;
    let folders = match [command, &settings].iter().find_map(|it| Some((it.python.as_ref()?, &it.root))) {
        Some((python, root)) if root.join(python).is_dir() => Some(environment::packages_of(&root.join(python)))
            .filter(|it| !it.is_empty())
            .ok_or_else(|| format!("{} is not a Python environment: it has no site-packages", python.display()))?,
        // A file in the project must not be able to make the checker run a program.
        Some((python, _)) if command.python.is_none() => {
            return Err(format!(
                "`python` in [tool.attrium] must be the folder of an environment, and {} is none",
                python.display()
            ));
        }
        Some((python, _)) => (request.import_path)(Some(python))?,
        None => Some(environment::find(&start))
            .filter(|it| !it.is_empty())
            .map_or_else(|| (request.import_path)(None), Ok)?,
    };
    let mut outcome =
        Outcome { fail_on: command.fail_on.or(settings.fail_on).unwrap_or(Severity::Warning), ..Outcome::default() };
    let exclusions = [files::exclusions(&settings)?, files::exclusions(command)?];
    let mut files = files::find(request.paths, &exclusions, &mut outcome.problems);
    if let Some(input) = input.filter(|it| !files::is_excluded(&it.absolute, &exclusions)) {
        files.retain(|it| it.absolute != input.absolute);
        files.push(input);
    }
    let pool = rayon::ThreadPoolBuilder::new().stack_size(STACK_SIZE).build().map_err(|error| error.to_string())?;
    pool.install(|| {
        let mut workspace = Workspace { files: Vec::new(), modules: Vec::new(), rules, folders, codecs };
        workspace.read(files, &mut outcome);
        let mut found = workspace.judge();
        if request.mode != Mode::Report {
            found = mending::mend(&mut workspace, found, request.mode, &mut outcome);
        }
        outcome.findings = found.into_iter().flatten().collect();
        outcome.findings.sort_by_key(|finding| finding.rule.severity);
        // Freeing it all takes a tenth of the run, and nobody has to wait for that.
        rayon::spawn(move || drop(workspace.modules));
    });
    Ok(outcome)
}

impl Workspace<'_> {
    fn read(&mut self, files: Vec<File>, outcome: &mut Outcome) {
        let loaded: Vec<_> =
            files.par_iter().with_max_len(1).map(|file| load(file.bytes()?, file.form, self.codecs)).collect();
        for (file, loaded) in files.into_iter().zip(loaded) {
            match loaded {
                Ok((text, facts)) => {
                    outcome.problems.extend(
                        text.passed_over.iter().map(|cause| Problem { path: file.shown.clone(), cause: cause.clone() }),
                    );
                    outcome.notes.extend(idle_comments(&file, &text));
                    self.modules.push(Module { path: file.absolute.clone(), facts, installed_in: None });
                    self.files.push((file, text));
                }
                Err(cause) => outcome.problems.push(Problem { path: file.shown, cause }),
            }
        }
        outcome.files = self.files.len();
    }

    /// Takes other contents for a file, unless they cannot be read as well as the present ones.
    pub fn replace(&mut self, index: usize, bytes: Vec<u8>) -> Result<(), String> {
        let (file, old) = &mut self.files[index];
        let (text, facts) = load(bytes, file.form, self.codecs)?;
        if let Some(cause) = text.passed_over.iter().find(|it| !old.passed_over.contains(it)) {
            return Err(cause.clone());
        }
        (*old, self.modules[index].facts) = (text, facts);
        Ok(())
    }

    /// The findings of each file. A rule may find a fault in another module than the one that it was run on.
    pub fn judge(&mut self) -> Vec<Vec<Finding>> {
        let read = |path: &Path| Some(load(source::read(path, Form::Code).ok()?, Form::Code, self.codecs).ok()?.1);
        let project =
            Project::link(std::mem::take(&mut self.modules), &Installed { folders: &self.folders, read: &read });
        let (linked, rules, count) = (&project, &self.rules, self.files.len());
        // A base in a dependency may be at odds with a class that is checked.
        let run = |module| {
            rules
                .iter()
                .filter(move |rule| module < count || rule.looks_at_subclasses())
                .flat_map(move |rule| rule.run(linked, module))
        };
        let all: Vec<_> = (0..project.modules.len()).into_par_iter().flat_map_iter(run).collect();
        let mut by_module: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
        all.into_iter().filter(|hit| hit.module < count).for_each(|hit| by_module[hit.module].push(hit));
        self.modules = project.modules;
        self.modules.truncate(count);
        by_module.into_par_iter().zip(&self.files).map(|(hits, (file, text))| findings(file, text, hits)).collect()
    }
}
