//! A small process between the gateway and a source's program, which leaves no orphan.
//!
//! A gateway that is killed can clean nothing up, and the kernel's signal on a parent's death reaches
//! no grandchild. So the gateway runs its own executable again as a keeper, and holds the keeper's
//! standard input. When that closes, or the program ends, the keeper ends all that is below it. It
//! adopts and reaps what loses its parent, so the gateway has no zombies as a container's PID 1.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, getpgid, getpid};

/// The keeper's first argument, and its name in `ps`. `killall grindgate` must not match it.
const NAME: &str = "stream-keeper";
/// This still runs the same code after an upgrade has replaced the file.
const OWN_EXECUTABLE: &str = "/proc/self/exe";
/// From SIGTERM to SIGKILL: time to close a device.
const GRACE: Duration = Duration::from_secs(1);
const STEP: Duration = Duration::from_millis(10);
const NOT_RUN: u8 = 127;

static CAN_SERVE: AtomicBool = AtomicBool::new(false);

/// Call this first in `main`, and if it gives a code, exit with that. `grindgate::main` does.
///
/// It lets the driver run this executable as the keeper of a source's program. Without it, programs
/// are started directly, and may outlive a gateway that is killed.
pub fn serve_as_keeper() -> Option<ExitCode> {
    let mut arguments = std::env::args_os();
    if arguments.next().is_none_or(|first| first != NAME) {
        CAN_SERVE.store(Path::new(OWN_EXECUTABLE).exists(), Ordering::Relaxed);
        return None;
    }
    let code = keep(arguments).unwrap_or_else(|error| {
        eprintln!("{error}");
        NOT_RUN
    });
    Some(code.into())
}

/// What starts a keeper for this program, if there can be one.
pub(super) fn command(program: &Path) -> Option<Command> {
    let mut command = Command::new(OWN_EXECUTABLE);
    command.arg0(NAME).arg(program);
    CAN_SERVE.load(Ordering::Relaxed).then_some(command)
}

/// Gives the program's exit code, or 128 plus the signal that ended it.
fn keep(mut words: impl Iterator<Item = OsString>) -> io::Result<u8> {
    prctl::set_name(c"stream-keeper")?;
    prctl::set_child_subreaper(true)?;
    let program = words.next().ok_or(io::ErrorKind::InvalidInput)?;
    let child = Command::new(program).args(words).stdin(Stdio::null()).spawn()?;
    let mut family = Family { program: child.id(), code: None };
    let watched = family.watch();
    family.end();
    watched.map(|()| family.code.unwrap_or(128 + Signal::SIGKILL as u8))
}

struct Family {
    program: u32,
    code: Option<u8>,
}

impl Family {
    /// Returns when the program has ended, or is to be ended.
    fn watch(&mut self) -> io::Result<()> {
        // Only now, since the program would have inherited the mask.
        let signals = Signal::SIGCHLD | Signal::SIGTERM | Signal::SIGINT | Signal::SIGHUP;
        SigSet::thread_block(&signals)?;
        thread::Builder::new().spawn(|| {
            io::copy(&mut io::stdin(), &mut io::sink()).ok();
            kill(getpid(), Signal::SIGTERM)
        })?;
        while self.reap() && self.code.is_none() && signals.wait()? == Signal::SIGCHLD {}
        Ok(())
    }

    /// Collects those that have ended, and tells whether any is left.
    fn reap(&mut self) -> bool {
        loop {
            let (pid, code) = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, code)) => (pid, code),
                Ok(WaitStatus::Signaled(pid, signal, _)) => (pid, 128 + signal as i32),
                // A real-time signal has no name, but the process is collected all the same.
                Err(Errno::EINVAL) => continue,
                other => return other != Err(Errno::ECHILD),
            };
            if u32::try_from(pid.as_raw()) == Ok(self.program) {
                self.code = u8::try_from(code).ok();
            }
        }
    }

    fn end(&mut self) {
        if !self.reap() {
            return;
        }
        let group = getpid();
        let mut strays = descendants();
        strays.retain(|pid| getpgid(Some(*pid)) != Ok(group));
        // Each of these fails only for a process that has gone meanwhile.
        for signal in [Signal::SIGTERM, Signal::SIGCONT] {
            killpg(group, signal).ok();
            strays.iter().for_each(|pid| _ = kill(*pid, signal));
        }
        let asked = Instant::now();
        while self.reap() {
            if asked.elapsed() > GRACE {
                descendants().into_iter().for_each(|pid| _ = kill(pid, Signal::SIGKILL));
            }
            if asked.elapsed() > 2 * GRACE {
                // What is left cannot be seen or is stuck in the kernel. This ends the keeper too.
                killpg(group, Signal::SIGKILL).ok();
                return;
            }
            thread::sleep(STEP);
        }
    }
}

/// Every process below this one, whatever session or group it has moved to.
fn descendants() -> Vec<Pid> {
    let own = getpid();
    // A /proc from another namespace has other numbers, which would name the wrong processes.
    if fs::read_link("/proc/self").ok() != Some(own.to_string().into()) {
        return Vec::new();
    }
    let with_parent = |entry: fs::DirEntry| {
        let pid = entry.file_name().to_str()?.parse().ok()?;
        let stat = fs::read(entry.path().join("stat")).ok()?;
        // The name, in brackets, may hold anything. The state and the parent follow it.
        let after_name = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
        let parent = after_name.split_whitespace().nth(1)?.parse().ok()?;
        Some((Pid::from_raw(pid), Pid::from_raw(parent)))
    };
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut others: Vec<_> = entries.filter_map(with_parent).collect();
    let (mut found, mut next) = (vec![own], 0);
    while let Some(&parent) = found.get(next) {
        found.extend(others.extract_if(.., |(_, of)| *of == parent).map(|(pid, _)| pid));
        next += 1;
    }
    found.split_off(1)
}
