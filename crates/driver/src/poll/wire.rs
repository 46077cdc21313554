//! Whole frames over a TCP connection.

use std::io::{self, ErrorKind};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::cursor::Garbled;
use crate::Fault;

/// Room for a usual answer, so that one call to the kernel fetches it.
const READ_BYTES: usize = 4096;

/// Why a request has no result. The connection is not used again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mishap {
    Silent,
    /// What the PLC did in place of a good answer, as in "answers with error 0x8304".
    Unusable(String),
    Closed,
    /// Asking again would not help.
    Fatal(Fault),
}

impl From<Garbled> for Mishap {
    fn from(Garbled(why): Garbled) -> Self {
        Self::Unusable(format!("gives an answer that cannot be used: {why}"))
    }
}

impl From<io::Error> for Mishap {
    fn from(error: io::Error) -> Self {
        if error.kind() == ErrorKind::TimedOut { Self::Silent } else { Self::Closed }
    }
}

pub struct Wire {
    stream: TcpStream,
    inbox: Vec<u8>,
    /// The length of the frame that was last handed out, which is still at the inbox's start.
    taken: usize,
}

impl Wire {
    pub(super) fn new(stream: TcpStream) -> Self {
        Self { stream, inbox: Vec::new(), taken: 0 }
    }

    pub async fn send(&mut self, bytes: &[u8]) -> Result<(), Mishap> {
        Ok(self.stream.write_all(bytes).await?)
    }

    /// The next frame. `length` tells its size from its first `N` bytes, and so bounds the buffer.
    pub async fn receive<const N: usize>(
        &mut self,
        length: fn(&[u8; N]) -> Result<usize, Garbled>,
    ) -> Result<&[u8], Mishap> {
        self.inbox.drain(..std::mem::take(&mut self.taken));
        loop {
            let length = self.inbox.first_chunk().map(length).transpose()?;
            if let Some(length) = length.filter(|length| *length <= self.inbox.len()) {
                self.taken = length;
                return Ok(&self.inbox[..length]);
            }
            self.inbox.reserve(READ_BYTES);
            if self.stream.read_buf(&mut self.inbox).await? == 0 {
                return Err(Mishap::Closed);
            }
        }
    }
}
