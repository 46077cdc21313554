//! An open serial port: timed reads and writes, and the exchange of one command.

use std::time::Duration;

use grindgate_driver::Fault;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use crate::dialect::Command;

const ANSWER: Duration = Duration::from_secs(2);
const OPTIONAL_ANSWER: Duration = Duration::from_millis(300);
/// A legacy answer has no terminator, so it ends with this much quiet.
const END_OF_ANSWER: Duration = Duration::from_millis(100);
const LONGEST_DRAIN: Duration = Duration::from_secs(3);
const MOST_ANSWER_BYTES: usize = 256;

pub(crate) struct Port {
    stream: SerialStream,
    buffer: Vec<u8>,
    /// The configured path, for messages.
    pub(crate) name: String,
}

impl Port {
    pub(crate) fn new(stream: SerialStream, name: String) -> Self {
        Self { stream, buffer: vec![0; 1 << 16], name }
    }

    /// The next bytes, or none if none come in time.
    pub(crate) async fn read(&mut self, within: Duration) -> Result<&[u8], Fault> {
        match timeout(within, self.stream.read(&mut self.buffer)).await {
            Err(_) => Ok(&[]),
            // An unplugged adapter reads as end of file for ever.
            Ok(Ok(0) | Err(_)) => Err(self.unplugged()),
            Ok(Ok(count)) => Ok(&self.buffer[..count]),
        }
    }

    pub(crate) async fn send(&mut self, command: &Command) -> Result<(), Fault> {
        match timeout(ANSWER, self.stream.write_all(&command.bytes())).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(self.unplugged()),
        }
    }

    /// Discards input until the device has been quiet for a while. `false` if it never is.
    pub(crate) async fn drain(&mut self, quiet: Duration) -> Result<bool, Fault> {
        let deadline = Instant::now() + LONGEST_DRAIN;
        while Instant::now() < deadline {
            if self.read(quiet).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Sends a command and gives what follows its echo, or `None` if there is no echo.
    pub(crate) async fn ask(&mut self, command: &Command) -> Result<Option<String>, Fault> {
        self.send(command).await?;
        let deadline = Instant::now() + if command.optional { OPTIONAL_ANSWER } else { ANSWER };
        let mut heard = String::new();
        loop {
            let answer = heard.split_once(&command.text).map(|(_, answer)| answer.to_owned());
            if let Some((line, _)) = answer.as_ref().and_then(|answer| answer.split_once('\r')) {
                return Ok(Some(line.trim().into()));
            }
            let ending = answer.is_some() && !command.ends_in_return();
            let left = deadline.saturating_duration_since(Instant::now());
            let bytes = self.read(if ending { END_OF_ANSWER } else { left }).await?;
            if bytes.is_empty() || left.is_zero() || heard.len() > MOST_ANSWER_BYTES {
                return Ok(answer.map(|answer| answer.trim().into()));
            }
            // Answers are padded with NULs, and go into messages, so only plain text is kept.
            let plain = bytes.iter().filter(|&&byte| matches!(byte, b' '..=b'~' | b'\r'));
            heard.extend(plain.take(MOST_ANSWER_BYTES).map(|&byte| char::from(byte)));
        }
    }

    fn unplugged(&self) -> Fault {
        let fix = "Check its cable and supply; the port is reopened when it returns.";
        Fault::new(format!("{} was unplugged or has failed", self.name), fix)
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // Closing a port with unsent output blocks the thread for up to 30 s.
        if self.stream.bytes_to_write().is_ok_and(|unsent| unsent > 0) {
            self.stream.clear(ClearBuffer::Output).ok();
        }
    }
}
