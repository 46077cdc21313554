//! Starts a source's program, and ends it with all that it has started.

#[cfg(target_os = "linux")]
mod keeper;
#[cfg(not(target_os = "linux"))]
mod keeper {
    pub fn serve_as_keeper() -> Option<std::process::ExitCode> {
        None
    }

    pub(super) fn command(_: &std::path::Path) -> Option<std::process::Command> {
        None
    }
}
mod stderr;

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;
use std::{fmt, io};

use grindgate_driver::{BuildContext, Fault, Secret};
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use tokio::io::AsyncReadExt;
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

pub use self::keeper::serve_as_keeper;
use self::stderr::StderrLog;
use crate::quote::Quoter;

/// Any other variable of the gateway's may hold a secret.
const INHERITED: [&str; 6] = ["PATH", "HOME", "LANG", "LC_ALL", "TZ", "TMPDIR"];
/// Longer than the keeper's own grace, and shorter than a driver may take to stop.
const GRACE: Duration = Duration::from_secs(2);
/// For what is killed to be gone, and for its last words to be read.
const AFTERMATH: Duration = Duration::from_millis(500);
const REAP_STEP: Duration = Duration::from_millis(5);
/// As in a shell, these codes mean that a program could not be run, and those above 128 a signal.
const NOT_RUN: [i32; 2] = [126, 127];
const CHECK_COMMAND: &str = "Check that it is installed and executable. There is no shell, so each \
                             argument is an item of its own in `command`.";

pub(crate) struct Program {
    /// As it was written. The arguments are never shown, since one may be a secret.
    name: String,
    arguments: Vec<String>,
    env: BTreeMap<String, Secret>,
    folder: PathBuf,
    log: StderrLog,
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.name.split_whitespace().next().unwrap_or_default())
    }
}

impl Program {
    pub(crate) fn new(
        context: &BuildContext<'_>,
        name: &str,
        arguments: &[String],
        env: &BTreeMap<String, Secret>,
        quoter: Quoter,
    ) -> Self {
        Self {
            name: name.into(),
            arguments: arguments.into(),
            env: env.clone(),
            folder: Path::new(".").join(context.base_dir),
            log: StderrLog::new(context.source, quoter),
        }
    }

    pub(crate) fn start(&self) -> Result<Running<'_>, Fault> {
        self.spawn()
            .map_err(|error| Fault::refused(format!("cannot start {self}: {error}"), CHECK_COMMAND))
    }

    fn spawn(&self) -> io::Result<Running<'_>> {
        let folder = std::path::absolute(&self.folder)?;
        let path =
            if self.name.contains('/') { folder.join(&self.name) } else { (&self.name).into() };
        let keeper = keeper::command(&path);
        let stdin = if keeper.is_some() { Stdio::piped() } else { Stdio::null() };
        let inherited = INHERITED.iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
        let mut child = (keeper.map_or_else(|| Command::new(&path), Command::from))
            .args(&self.arguments)
            .current_dir(folder)
            .env_clear()
            .envs(inherited)
            // Python otherwise holds its lines back until it has kilobytes of them.
            .env("PYTHONUNBUFFERED", "1")
            .envs(self.env.iter().map(|(name, value)| (name, value.expose())))
            .process_group(0)
            .stdin(stdin)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let id = child.id().and_then(|id| i32::try_from(id).ok());
        let (Some(id), Some(stdout), Some(stderr)) = (id, child.stdout.take(), child.stderr.take())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        Ok(Running {
            program: self,
            lifeline: child.stdin.take(),
            group: Some(Pid::from_raw(id)),
            child,
            stdout,
            last_words: tokio::spawn(self.log.clone().follow(stderr)),
        })
    }
}

pub(crate) struct Running<'a> {
    program: &'a Program,
    /// The keeper, or where there can be none, the program itself.
    child: Child,
    /// The keeper ends everything when this closes.
    lifeline: Option<ChildStdin>,
    /// The process group that `child` leads, until it has been ended.
    group: Option<Pid>,
    stdout: ChildStdout,
    last_words: JoinHandle<Option<String>>,
}

impl Running<'_> {
    /// Gives 0 once the program has ended, even if something else still holds its output open.
    pub(crate) async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        tokio::select! {
            biased;
            read = self.stdout.read(buffer) => read,
            _ = self.child.wait() => Ok(0),
        }
    }

    fn signal(&self, signal: Signal) {
        // It fails only if nothing is left to signal.
        self.group.and_then(|group| killpg(group, signal).ok());
    }

    /// Asks everything to end, kills what does not, and tells how the program ended.
    pub(crate) async fn end(mut self) -> Fault {
        if self.lifeline.take().is_none() {
            self.signal(Signal::SIGTERM);
        }
        self.signal(Signal::SIGCONT);
        let exit = async {
            // A program must not be kept from cleaning up by a full pipe.
            tokio::io::copy(&mut self.stdout, &mut tokio::io::sink()).await.ok();
            std::future::pending().await
        };
        let wait = async {
            tokio::select! {
                status = self.child.wait() => status,
                never = exit => never,
            }
        };
        let status = timeout(GRACE, wait).await.ok().and_then(Result::ok);
        self.signal(Signal::SIGKILL);
        let group = self.group.take();
        let aftermath = async {
            self.child.wait().await.ok();
            // As a container's first process, the gateway inherits what a killed keeper leaves.
            while let Some(group) = group
                && waitpid(Pid::from_raw(-group.as_raw()), Some(WaitPidFlag::WNOHANG)).is_ok()
            {
                sleep(REAP_STEP).await;
            }
            (&mut self.last_words).await.ok().flatten()
        };
        let last_words = timeout(AFTERMATH, aftermath).await.ok().flatten();
        ending(self.program, status, last_words)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        if self.lifeline.is_none() {
            self.signal(Signal::SIGKILL);
        }
        self.last_words.abort();
    }
}

fn ending(program: &Program, status: Option<ExitStatus>, last_words: Option<String>) -> Fault {
    let code = status.and_then(|status| status.code().or(status.signal().map(|n| 128 + n)));
    let signal = code.and_then(|code| Signal::try_from(code - 128).ok());
    let said = last_words.map(|words| format!(": {}", words.trim().trim_end_matches('.')));
    let said = said.unwrap_or_default();
    let cause = match (code, signal) {
        (Some(code), _) if NOT_RUN.contains(&code) => {
            return Fault::refused(format!("cannot start {program}{said}"), CHECK_COMMAND);
        }
        (_, Some(signal)) => format!("{program} was ended by {signal}{said}"),
        (Some(code), None) => format!("{program} ended with code {code}{said}"),
        (None, None) => format!("{program} closed its output{said}"),
    };
    Fault::new(cause, "It must keep running, in the foreground. The log has its standard error.")
}
