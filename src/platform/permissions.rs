//! Keeps a machine's other users out of directories and files.

use std::path::Path;
use std::{fs, io};

/// Who can look into a directory.
pub enum Access {
    Private,
    /// It could not be closed to others. The text says what that means, and what to do.
    Shared(&'static str),
}

#[cfg(unix)]
pub fn create_private_dir(path: &Path) -> io::Result<Access> {
    use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    let mode = fs::metadata(path)?.permissions().mode();
    // The sticky bit marks a directory such as /tmp, which others must not be locked out of.
    if mode & 0o1000 != 0 {
        return Err(io::Error::other("it is shared with other users; name a directory of its own"));
    }
    Ok(match close_to_others(path, 0o700)? {
        true => Access::Private,
        false if mode & 0o002 != 0 => Access::Shared(
            "only its owner can close it to others. The files made in it are private, but any user who can reach it can \
             replace them",
        ),
        false => Access::Shared(
            "only its owner can close it to others. The files made in it are private, but its owner and its group must \
             be trusted not to replace them",
        ),
    })
}

/// A directory inherits its parent's permissions, and those of a user's profile keep other users out.
#[cfg(windows)]
pub fn create_private_dir(path: &Path) -> io::Result<Access> {
    fs::create_dir_all(path)?;
    let path = std::path::absolute(path)?;
    let profile = std::env::home_dir();
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    Ok(if profile.is_some_and(|profile| real(&path).starts_with(real(&profile))) {
        Access::Private
    } else {
        Access::Shared("it is outside your user profile; check in its Security tab that only you can read it")
    })
}

/// Closes a file to others, if it exists and is this user's.
#[cfg(unix)]
pub fn restrict_file(path: &Path) -> io::Result<()> {
    match close_to_others(path, 0o600) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// A file is as private as its directory.
#[cfg(windows)]
pub fn restrict_file(_: &Path) -> io::Result<()> {
    Ok(())
}

/// False if it stays open, because it is another user's or its file system has fixed permissions.
#[cfg(unix)]
fn close_to_others(path: &Path, private_mode: u32) -> io::Result<bool> {
    use std::os::unix::fs::PermissionsExt;
    if fs::metadata(path)?.permissions().mode() & 0o077 == 0 {
        return Ok(true);
    }
    match fs::set_permissions(path, fs::Permissions::from_mode(private_mode)) {
        Err(error) if matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
