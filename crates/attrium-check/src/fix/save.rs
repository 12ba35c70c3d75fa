//! Replaces a file in one step.

use std::io::{Error, Write};
use std::path::Path;

/// A reader sees the old file or the new one. It is refused if the file no longer holds `old`.
pub fn save(path: &Path, old: &[u8], new: &[u8]) -> std::io::Result<()> {
    let metadata = path.metadata()?;
    if metadata.permissions().readonly() {
        return Err(Error::other("it is read-only"));
    }
    let mut file = tempfile::Builder::new().prefix(".attrium").tempfile_in(path.parent().unwrap_or(path))?;
    file.write_all(new)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        // Only root may do this, and only root's new file would have another owner that matters.
        let _ = std::os::unix::fs::fchown(file.as_file(), Some(metadata.uid()), Some(metadata.gid()));
    }
    file.as_file().set_permissions(metadata.permissions())?;
    file.as_file().sync_all()?;
    if std::fs::read(path)? != old {
        return Err(Error::other("it changed while it was checked"));
    }
    file.persist(path).map(drop).map_err(|error| error.error)
}
