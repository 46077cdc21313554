//! What the commands that read recordings share: their flags, their progress and their notes.

mod args;
mod progress;
mod report_file;
mod run;
mod shell;

pub(crate) use args::FileArgs;
pub(crate) use report_file::ReportFile;
pub(crate) use run::{open, print, refusal, run};
pub(crate) use shell::shell_word;
