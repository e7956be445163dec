//! The key file beside a SQLite database. It holds the keys that encrypt sessions, if the settings
//! give none.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use super::files::folder_of;
use crate::{Keys, OpenError};

/// Reads the keys that encrypt the sessions in this database. They are in a file beside it:
/// `portal.key` for `portal.db`. Returns `None` if that file does not exist.
pub(super) fn read(database: &Path) -> Result<Option<Keys>, OpenError> {
    let path = path_beside(database);
    if !path.exists() {
        return Ok(None);
    }

    let text = fs::read_to_string(&path).map_err(|error| unusable(&path, error))?;
    let keys = text
        .parse::<Keys>()
        .map_err(|error| unusable(&path, io::Error::other(error)))?;
    Ok(Some(keys))
}

pub(super) fn create_if_missing(database: &Path) -> Result<(), OpenError> {
    let path = path_beside(database);
    if path.exists() {
        return Ok(());
    }

    match write_new_key(&path) {
        Ok(()) => Ok(()),
        // Another process was starting at the same time, and was first. We use its key.
        Err(_) if path.exists() => Ok(()),
        Err(error) => Err(unusable(&path, error)),
    }
}

/// Writes a temporary file and then renames it, so that nobody can read a half-written key.
fn write_new_key(path: &Path) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    writeln!(file, "{}", Keys::generate().expose())?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)
        .map_err(|failure| failure.error)?;
    Ok(())
}

fn path_beside(database: &Path) -> PathBuf {
    database.with_extension("key")
}

fn unusable(path: &Path, error: io::Error) -> OpenError {
    OpenError::KeyFile(path.display().to_string(), error)
}
