//! How a command's failure becomes a message and an exit code.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use grindgate_gateway::BadInput;
pub(crate) use grindgate_gateway::bad_input;

/// Reports a command's result on standard error.
pub(crate) fn exit_code(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    // A reader such as `head` has all that it wants.
    if error.downcast_ref::<std::io::Error>().is_some_and(|e| e.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    // With standard error gone too, the exit code is all that is left to tell.
    let _ = writeln!(std::io::stderr(), "error: {error:#}");
    ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
}
