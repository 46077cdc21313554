//! The number of Sparkplug's next session. It has a file of its own, so that it outlasts a damaged
//! database, and an older grindgate can still open the directory.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use grindgate_files::create_new;

use crate::disk::FILE_MODE;

const FILE_NAME: &str = "grindgate.bdseq";
/// Three digits and a line end.
const LENGTH_BYTES: u64 = 4;

pub(crate) struct BdSeqFile {
    path: PathBuf,
    /// What a start would read now.
    saved: u8,
    is_failing: bool,
}

impl BdSeqFile {
    /// The file and its number, which is 0 if it is missing or cannot be read.
    pub(crate) fn open(data_dir: &Path) -> (Self, u8) {
        let (path, mut text) = (data_dir.join(FILE_NAME), String::new());
        let read = File::open(&path).and_then(|f| f.take(LENGTH_BYTES).read_to_string(&mut text));
        let saved = read.ok().and_then(|_| text.trim().parse().ok()).unwrap_or(0);
        (Self { path, saved, is_failing: false }, saved)
    }

    /// Writes the number unless the file has it. After a failure, the next call tries again.
    pub(crate) fn save(&mut self, next: u8) {
        if next == self.saved {
            return;
        }
        let written = self.write(next);
        match &written {
            Ok(()) => self.saved = next,
            Err(_) if self.is_failing => {}
            Err(error) => tracing::warn!(
                "cannot write {}: {error}. After a restart, a Sparkplug host may take the old \
                 session's death for the new one's. Check the disk, and the file's owner.",
                self.path.display()
            ),
        }
        self.is_failing = written.is_err();
    }

    /// In place and always at one length, which needs no free space and cannot leave half a number.
    fn write(&self, next: u8) -> io::Result<()> {
        let existing = File::options().write(true).open(&self.path);
        let mut file = existing.or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => create_new(&self.path, FILE_MODE),
            _ => Err(error),
        })?;
        file.write_all(format!("{next:03}\n").as_bytes())?;
        file.sync_all()
    }
}
