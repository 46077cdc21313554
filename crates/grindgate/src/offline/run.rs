//! Runs an analysis at the terminal.

use std::io::Write;
use std::path::Path;

use grindgate_core::Commit;
use grindgate_study::{Analysis, Error, Extent, Settings, Update};

use super::progress::Progress;
use super::shell::shell_word;
use crate::failure::bad_input;

/// A study's error as a command ends with it.
pub(crate) fn refusal(error: Error) -> anyhow::Error {
    match &error {
        Error::Recording(about) if about.path.is_file() => {
            let file = shell_word(&about.path.to_string_lossy());
            bad_input(format!("{error} `grindgate inspect {file}` shows what the file holds."))
        }
        _ => bad_input(error),
    }
}

pub(crate) fn open(path: &Path, settings: &Settings) -> anyhow::Result<Analysis> {
    Analysis::open(path, settings).map_err(refusal)
}

/// Hands each cycle, dressing and event to `take` as it is found. Progress, and what was assumed or
/// skipped on the way, go to standard error.
pub(crate) fn run(
    analysis: Analysis,
    mut take: impl FnMut(&Commit) -> anyhow::Result<()>,
) -> anyhow::Result<Extent> {
    print(analysis, |commit, _| take(commit))
}

/// As [`run`]. What `take` writes goes to standard output, a few cycles at a time.
pub(crate) fn print(
    analysis: Analysis,
    mut take: impl FnMut(&Commit, &mut Vec<u8>) -> anyhow::Result<()>,
) -> anyhow::Result<Extent> {
    let name = analysis.name().to_owned();
    let (mut progress, mut text) = (Progress::new(&name), Vec::new());
    let ended = analysis.run(|update| match update {
        Update::Found(commit) => take(commit, &mut text),
        Update::Read { share, extent } => {
            if !text.is_empty() {
                progress.pause(|| std::io::stdout().write_all(&std::mem::take(&mut text)))?;
            }
            progress.update(share, extent);
            Ok(())
        }
    });
    drop(progress);
    std::io::stdout().write_all(&text)?;
    let extent = ended.map_err(|error| error.downcast().map_or_else(|other| other, refusal))?;
    for note in &extent.notes {
        writeln!(std::io::stderr(), "note: {name}: {note}")?;
    }
    Ok(extent)
}
