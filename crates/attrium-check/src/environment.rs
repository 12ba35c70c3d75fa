//! Where the project's dependencies are installed, and which versions of Python it supports.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use pep440_rs::{Version, VersionSpecifiers};

/// The folders of packages in a virtual or conda environment. Nothing in it is run.
pub fn packages_of(prefix: &Path) -> Vec<PathBuf> {
    let versions = std::fs::read_dir(prefix.join("lib")).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut folders: Vec<_> =
        versions.chain([prefix.join("Lib")]).map(|it| it.join("site-packages")).filter(|it| it.is_dir()).collect();
    folders.sort();
    folders
}

/// Those of the environment that `start` lies in or under, or else of the active one.
pub fn find(start: &Path) -> Vec<PathBuf> {
    if let Some(inside) = start.ancestors().find(|it| it.ends_with("site-packages") || it.ends_with("dist-packages")) {
        return vec![inside.to_owned()];
    }
    let beside = start.ancestors().flat_map(|folder| [".venv", "venv", "env", ".env"].map(|name| folder.join(name)));
    let active = ["VIRTUAL_ENV", "CONDA_PREFIX"].into_iter().filter_map(std::env::var_os).map(PathBuf::from);
    beside.chain(active).map(|it| packages_of(&it)).find(|it| !it.is_empty()).unwrap_or_default()
}

/// From the file's own script metadata, or else the nearest `pyproject.toml` that says.
fn requires_python(path: &Path, code: &str) -> Option<VersionSpecifiers> {
    let block = code.lines().skip_while(|line| *line != "# /// script").skip(1).take_while(|line| *line != "# ///");
    let script = block.map_while(|line| line.strip_prefix('#')).collect::<Vec<_>>().join("\n");
    let in_project = |folder: &Path| {
        let document: toml::Table =
            toml::from_str(&crate::settings::read(&folder.join("pyproject.toml"))?.ok()?).ok()?;
        document.get("project")?.get("requires-python").cloned()
    };
    let in_script = toml::from_str::<toml::Table>(&script).ok().and_then(|mut it| it.remove("requires-python"));
    in_script.or_else(|| path.ancestors().skip(1).find_map(in_project))?.as_str()?.parse().ok()
}

/// Whether the file may be run on one of these minor versions of Python 3.
pub fn may_run_on(path: &Path, code: &str, minors: &RangeInclusive<u8>) -> bool {
    *minors == (0..=u8::MAX)
        || requires_python(path, code).is_none_or(|allowed| {
            minors.clone().any(|minor| (0..40).any(|patch| allowed.contains(&Version::new([3, minor.into(), patch]))))
        })
}
