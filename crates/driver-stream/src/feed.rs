//! Where the bytes come from.

use std::time::Duration;

use grindgate_driver::{Fault, tcp};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::program::{Program, Running};

/// Allows for one lost request to connect.
const CONNECT_TIME: Duration = Duration::from_secs(3);
const CHECK_SERVER: &str = "Check `connect`, the firewall, and that the program there is running.";

pub(crate) enum Origin {
    Program(Program),
    /// `host:port`.
    Server(String),
}

pub(crate) enum Feed<'a> {
    Program(Box<Running<'a>>),
    Server(&'a str, TcpStream),
}

impl Origin {
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Program(program) => program.to_string(),
            Self::Server(server) => server.clone(),
        }
    }

    pub(crate) async fn open(&self) -> Result<Feed<'_>, Fault> {
        let server = match self {
            Self::Program(program) => return Ok(Feed::Program(program.start()?.into())),
            Self::Server(server) => server.as_str(),
        };
        let cause = match tokio::time::timeout(CONNECT_TIME, tcp::connect(server, false)).await {
            Ok(Ok(stream)) => return Ok(Feed::Server(server, stream)),
            Ok(Err(error)) => format!("cannot connect to {server}: {error}"),
            Err(_) => format!("{server} does not answer"),
        };
        Err(Fault::new(cause, CHECK_SERVER))
    }
}

impl Feed<'_> {
    /// How many bytes it has put into the buffer; `None` at the end. It is safe to cancel.
    pub(crate) async fn read(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let read = match self {
            Self::Program(running) => running.read(buffer).await,
            Self::Server(_, stream) => stream.read(buffer).await,
        };
        read.ok().filter(|count| *count > 0)
    }

    /// Closes it, and gives what to report if it was the other side that ended.
    pub(crate) async fn close(self) -> Fault {
        match self {
            Self::Program(running) => running.end().await,
            Self::Server(server, _) => {
                Fault::new(format!("{server} ended the connection"), CHECK_SERVER)
            }
        }
    }
}
