//! SQLite's files, and who may write them. SQLite's own errors name neither the file nor the cause.

use std::{
    fs::{self, OpenOptions},
    io,
    path::Path,
};

use super::Location;
use crate::OpenError;

pub(super) fn create_private(path: &Path) -> Result<(), OpenError> {
    let folder = folder_of(path);
    fs::create_dir_all(folder).map_err(|error| cannot_write("the folder ", folder, &error))?;
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    // Closing a handle to a file that is in use would drop this process's SQLite locks on it.
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            Err(cannot_write("the folder ", folder, &error))
        }
        _ => Ok(()),
    }
}

/// Whether files can be made beside `path`, in a folder that may have to be made first.
pub(super) fn check_folder(path: &Path) -> Result<(), OpenError> {
    let folder = folder_of(path)
        .ancestors()
        .find(|it| it.exists())
        .unwrap_or(path);
    let probe = tempfile::tempfile_in(folder);
    probe
        .map(drop)
        .map_err(|error| cannot_write("the folder ", folder, &error))
}

/// Names the file or folder behind a failure, if one is at fault.
pub(super) fn explain(location: &Location, error: OpenError) -> OpenError {
    let (Location::Sqlite(path), OpenError::Database(_)) = (location, &error) else {
        return error;
    };
    let unwritable = |suffix: &str| {
        let mut file = path.clone().into_os_string();
        file.push(suffix);
        let error = OpenOptions::new()
            .read(true)
            .write(true)
            .open(&file)
            .err()?;
        (error.kind() != io::ErrorKind::NotFound).then(|| cannot_write("", file.as_ref(), &error))
    };
    let fault = check_folder(path).err();
    fault
        .or_else(|| ["", "-wal", "-shm"].into_iter().find_map(unwritable))
        .unwrap_or(error)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn cannot_write(kind: &str, path: &Path, error: &io::Error) -> OpenError {
    let message = format!(
        "this user cannot write {kind}{}: {}",
        path.display(),
        error.kind()
    );
    OpenError::Database(message.into())
}
