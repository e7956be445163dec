//! SQLite's files, and who may write them. SQLite's own errors name neither the file nor the cause.

use std::{
    fs::{self, OpenOptions},
    io,
    path::{Path, PathBuf},
};

use super::Location;
use crate::OpenError;

/// Creates the database file and its folder, unless they exist. Only the file's owner may read it.
pub(super) fn create_private(path: &Path) -> Result<(), OpenError> {
    let folder = folder_of(path);
    fs::create_dir_all(folder).map_err(|error| cannot_write_folder(folder, &error))?;

    // `create_new` does not open a file that exists. On Unix, closing any handle to a file drops
    // all of the process's POSIX locks on that file, including those that SQLite holds.
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);

    match options.open(path) {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        Err(error) => Err(cannot_write_folder(folder, &error)),
    }
}

/// Checks that we can create files beside `path`, or the folders that lead to it.
pub(super) fn check_folder(path: &Path) -> Result<(), OpenError> {
    let nearest_existing = folder_of(path).ancestors().find(|folder| folder.exists());
    let folder = nearest_existing.unwrap_or(path);
    tempfile::tempfile_in(folder).map_err(|error| cannot_write_folder(folder, &error))?;
    Ok(())
}

/// Replaces an error of SQLite with one that names the file or folder at fault, if there is one.
pub(super) fn explain_failure(location: &Location, error: OpenError) -> OpenError {
    let Location::Sqlite(path) = location else {
        return error;
    };
    if !matches!(error, OpenError::Database(_)) {
        return error;
    }
    let permissions = check_folder(path).and_then(|()| check_files(path));
    permissions.err().unwrap_or(error)
}

/// Checks that we can write the database and the two files that SQLite keeps beside it.
fn check_files(path: &Path) -> Result<(), OpenError> {
    for suffix in ["", "-wal", "-shm"] {
        let mut file = PathBuf::from(path);
        file.as_mut_os_string().push(suffix);

        let opened = OpenOptions::new().read(true).write(true).open(&file);
        if let Err(error) = opened
            && error.kind() != io::ErrorKind::NotFound
        {
            let message = format!(
                "this user cannot write {}: {}",
                file.display(),
                error.kind()
            );
            return Err(OpenError::database(message));
        }
    }
    Ok(())
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn cannot_write_folder(folder: &Path, error: &io::Error) -> OpenError {
    let folder = folder.display();
    OpenError::database(format!(
        "this user cannot write the folder {folder}: {}",
        error.kind()
    ))
}
