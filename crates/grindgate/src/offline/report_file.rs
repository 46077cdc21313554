//! The file that `--report` writes.

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;

use crate::failure::bad_input;

/// A path that is fit to take a report.
pub(crate) struct ReportFile(PathBuf);

impl ReportFile {
    /// Refuses a bad path before a long analysis, and one whose file would be a loss: with its
    /// arguments swapped, a command would otherwise write over the recording.
    pub(crate) fn check(path: &Path) -> anyhow::Result<Self> {
        let refuse = |cause: &str| {
            let fix = "Give `--report` a file name such as report.html in a folder that exists.";
            Err(bad_input(format!("{}: {cause}. {fix}", path.display())))
        };
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        if path.is_dir() {
            return refuse("this is a folder");
        }
        if folder.is_some_and(|folder| !folder.is_dir()) {
            return refuse("its folder does not exist");
        }
        let mut start = Vec::new();
        if path.is_file() {
            File::open(path)
                .and_then(|file| file.take(64).read_to_end(&mut start))
                .with_context(|| path.display().to_string())?;
        }
        let named_html = path
            .extension()
            .is_some_and(|e| e.eq_ignore_ascii_case("html") || e.eq_ignore_ascii_case("htm"));
        if !named_html && start.first().is_some_and(|byte| *byte != b'<') {
            return refuse("the file exists and is not a report, so it is left as it is");
        }
        Ok(Self(path.to_owned()))
    }

    pub(crate) fn write(
        self,
        html: impl FnOnce(&mut BufWriter<File>) -> std::io::Result<()>,
    ) -> anyhow::Result<()> {
        let written = File::create(&self.0).map(BufWriter::new).and_then(|mut file| {
            html(&mut file)?;
            file.flush()
        });
        written.with_context(|| format!("cannot write the report {}", self.0.display()))?;
        Ok(writeln!(std::io::stderr(), "report written to {}", self.0.display())?)
    }
}
