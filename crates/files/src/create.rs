//! Makes files and folders. Those that root makes take the owner of the folder that holds them.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

use nix::fcntl::OFlag;

/// Makes a file that must not exist yet, with permissions no wider than `mode`.
pub fn create_new(path: &Path, mode: u32) -> io::Result<File> {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
    hand_over(&file, path)?;
    Ok(file)
}

/// Makes a folder and any that are missing above it. Those that exist keep their owner.
pub fn create_dir_all(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.is_dir()).collect();
    for folder in missing.into_iter().rev() {
        match fs::create_dir(folder) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && folder.is_dir() => continue,
            made => made?,
        }
        // Should a link have taken the new folder's place, what it points at must not change hands.
        let flags = (OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW).bits();
        hand_over(&OpenOptions::new().read(true).custom_flags(flags).open(folder)?, folder)?;
    }
    Ok(())
}

fn hand_over(made: &File, path: &Path) -> io::Result<()> {
    let holder = fs::metadata(std::path::absolute(path)?.with_file_name("."))?;
    if made.metadata()?.uid() == 0 && holder.uid() != 0 {
        // A file system without owners refuses, and so does root without its capabilities. The
        // file is then still of use to this process.
        let _ = fchown(made, Some(holder.uid()), Some(holder.gid()));
    }
    Ok(())
}
