//! The socket by which `grindgate reload` asks for a reload, and hears what came of it.
//!
//! Connecting is the request. The answer is one byte for the outcome, then any error's text. The
//! socket has an abstract name, so it needs no folder and ends with the process.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tokio::net::{UnixListener, UnixStream};

use crate::failure::{BadInput, bad_input};

const DONE: u8 = b'0';
const FAILED: u8 = b'1';
const BAD_INPUT: u8 = b'2';
/// Less than a socket's buffer, so that answering never waits for the one who asked.
const MOST_ANSWER_BYTES: usize = 32 << 10;
/// Longer than the gateway allows itself for reading the file and applying it.
const ANSWER_WITHIN: Duration = Duration::from_secs(85);
/// Accepting fails while the process is out of descriptors, and must not spin.
const AFTER_FAILED_ACCEPT: Duration = Duration::from_secs(1);

/// A gateway's name is this and its process id. Containers may share a network and repeat an id.
fn prefix() -> String {
    let namespace = std::fs::metadata("/proc/self/ns/pid").map_or(0, |link| link.ino());
    format!("grindgate-reload/{namespace}/")
}

fn name(pid: u32) -> String {
    format!("{}{pid}", prefix())
}

pub(super) struct Listener {
    socket: UnixListener,
    own_uid: u32,
}

impl Listener {
    pub(super) fn bind() -> io::Result<Self> {
        let own_uid = UnixStream::pair()?.0.peer_cred()?.uid();
        // Tokio reads a leading NUL as an abstract name.
        let socket = UnixListener::bind(format!("\0{}", name(std::process::id())))?;
        Ok(Self { socket, own_uid })
    }

    /// Waits for one of those who could also send SIGHUP. It is safe to cancel.
    pub(super) async fn next(&self) -> Asker {
        loop {
            let Ok((stream, _)) = self.socket.accept().await else {
                tokio::time::sleep(AFTER_FAILED_ACCEPT).await;
                continue;
            };
            let may = stream.peer_cred().is_ok_and(|peer| [0, self.own_uid].contains(&peer.uid()));
            let Ok(asker) = stream.into_std().map(Asker) else { continue };
            if may {
                return asker;
            }
            asker.answer(&Err(anyhow!("only root and the gateway's user may ask. Use `sudo`")));
        }
    }
}

/// One who waits to hear how a reload went. The stream does not block.
pub(super) struct Asker(net::UnixStream);

impl Asker {
    pub(super) fn answer(mut self, outcome: &anyhow::Result<()>) {
        let (code, text) = match outcome {
            Ok(()) => (DONE, String::new()),
            Err(error) if error.is::<BadInput>() => (BAD_INPUT, format!("{error:#}")),
            Err(error) => (FAILED, format!("{error:#}")),
        };
        let text = &text[..text.floor_char_boundary(MOST_ANSWER_BYTES - 1)];
        // The asker may have gone, and the log has the outcome too.
        let _ = io::Write::write_all(&mut self.0, &[&[code], text.as_bytes()].concat());
    }
}

/// Has the gateway with this process id reload, or the only one, and waits for the outcome.
pub(super) fn ask(pid: Option<u32>) -> anyhow::Result<()> {
    let pid = pid.map_or_else(only_gateway, Ok)?;
    let stream = connect(pid).map_err(|error| {
        anyhow!(
            "no gateway answers as process {pid}: {error}. Check that `grindgate run` has that id."
        )
    })?;
    let mut answer = Vec::new();
    stream.set_read_timeout(Some(ANSWER_WITHIN))?;
    // Whatever ends the reading, what has come by then is the answer.
    let _ = stream.take(MOST_ANSWER_BYTES as u64).read_to_end(&mut answer);
    let (&code, text) = answer
        .split_first()
        .context("the gateway did not say whether it has reloaded. See its log.")?;
    let text =
        format!("not reloaded; the running configuration stays: {}", String::from_utf8_lossy(text));
    match code {
        DONE => Ok(()),
        BAD_INPUT => Err(bad_input(text)),
        _ => Err(anyhow!(text)),
    }
}

fn connect(pid: u32) -> io::Result<net::UnixStream> {
    net::UnixStream::connect_addr(&net::SocketAddr::from_abstract_name(name(pid))?)
}

fn only_gateway() -> anyhow::Result<u32> {
    let table = std::fs::read("/proc/net/unix")
        .context("cannot look for gateways. Give the process id with `--pid`")?;
    let (table, name) = (String::from_utf8_lossy(&table), format!(" @{}", prefix()));
    let pids: BTreeSet<u32> =
        table.lines().filter_map(|line| line.split_once(&name)?.1.parse().ok()).collect();
    match Vec::from_iter(pids)[..] {
        [] => bail!("no gateway runs here. For one in a container, use `docker exec`."),
        [pid] => Ok(pid),
        ref pids => Err(bad_input(format!(
            "several gateways run here. Add `--pid` with one of: {}.",
            pids.iter().map(u32::to_string).collect::<Vec<_>>().join(", ")
        ))),
    }
}
