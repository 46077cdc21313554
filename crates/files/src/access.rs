//! Tells when a file cannot be used because it is another user's.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;
use nix::unistd::{AccessFlags, access};

/// What is to be done with a file or a folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Read,
    ReadAndWrite,
}

/// Whether permissions are in the way. They are not for a missing file, or on a read-only disk.
pub fn is_denied(path: &Path, need: Need) -> bool {
    let mut flags = AccessFlags::R_OK;
    flags.set(AccessFlags::W_OK, need == Need::ReadAndWrite);
    flags.set(AccessFlags::X_OK, path.is_dir());
    access(path, flags) == Err(Errno::EACCES)
}

/// A file that is another user's, and closed to this one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LockedOut {
    /// A clause that names the file and both users.
    pub cause: String,
    /// A sentence with the command that mends it.
    pub fix: String,
}

impl LockedOut {
    /// Looks at `top`, and then at `within`, which are relative to it. The fix hands over all of
    /// `top`, so that must be the gateway's alone.
    pub fn find<P: AsRef<Path>>(
        top: &Path,
        within: impl IntoIterator<Item = P>,
        need: Need,
    ) -> Option<Self> {
        let us = fs::metadata("/proc/self").ok()?.uid();
        let top = std::path::absolute(top).ok()?;
        let paths = within.into_iter().map(|path| top.join(path));
        std::iter::once(top.clone()).chain(paths).find_map(|path| {
            let owner = fs::metadata(&path).ok()?.uid();
            (owner != us && is_denied(&path, need)).then(|| Self {
                cause: format!(
                    "{} belongs to {}, and grindgate runs as {}",
                    path.display(),
                    user(owner),
                    user(us)
                ),
                fix: format!(
                    "Run grindgate as the owner, or change the owner with `sudo chown -R {us} {}`.",
                    quoted(&top)
                ),
            })
        })
    }
}

/// Only the file is asked, since a directory service may be slow or away.
fn user(uid: u32) -> String {
    let (users, number) = (fs::read_to_string("/etc/passwd").unwrap_or_default(), uid.to_string());
    let entry = users.lines().find(|line| line.split(':').nth(2) == Some(&number));
    format!("user {}", entry.and_then(|line| line.split(':').next()).unwrap_or(&number))
}

/// The path as one word for a shell.
fn quoted(path: &Path) -> String {
    let path = path.to_string_lossy();
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { path.into() } else { format!("'{}'", path.replace('\'', r"'\''")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_in_a_command_stays_one_word() {
        assert_eq!(quoted(Path::new("/var/lib/grindgate")), "/var/lib/grindgate");
        assert_eq!(quoted(Path::new("/cell 7/it's")), r"'/cell 7/it'\''s'");
    }
}
