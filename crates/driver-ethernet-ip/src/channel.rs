//! Carries requests to the controller: over the largest connection that it grants, or without one.

use grindgate_driver::Fault;
use grindgate_driver::poll::{Cursor, Garbled, Mishap, Wire};

use crate::cip::{CONNECTION_BYTES, Call, Reply, Status, WRAPPING_BYTES};
use crate::encapsulation::{self, Envelope, Kind, length};

/// Each connected message starts with its sequence count.
const SEQUENCE_BYTES: usize = 2;
/// What every device takes without a connection.
const UNCONNECTED_BYTES: usize = 500;

#[derive(Clone)]
pub(crate) struct Channel {
    call: Call,
    session: u32,
    /// The connection's id, if there is one.
    connection: Option<u32>,
    /// The longest request or reply.
    pub(crate) room: usize,
    sequence: u16,
    /// The last frame sent, and then the last message received.
    buffer: Vec<u8>,
}

impl Channel {
    pub(crate) fn new(call: Call) -> Self {
        Self { call, session: 0, connection: None, room: 0, sequence: 0, buffer: Vec::new() }
    }

    pub(crate) async fn open(&mut self, wire: &mut Wire) -> Result<(), Mishap> {
        // The controller may still hold the connection that this one replaces.
        (self.session, self.connection, self.call.serial) = (0, None, rand::random());
        self.exchange(wire, Kind::Register, &[]).await?;
        for bytes in CONNECTION_BYTES {
            let request = self.call.open(bytes);
            let reply = self.exchange(wire, Kind::Unconnected, &request).await?;
            let reply = Reply::parse(reply, request[0])?;
            if reply.status.is_ok() {
                self.connection = Some(Cursor(reply.data).le32()?);
                self.room = bytes - SEQUENCE_BYTES;
                return Ok(());
            }
            if reply.status.is_dead_end() {
                return Err(dead_end(reply.status));
            }
        }
        self.room = UNCONNECTED_BYTES - WRAPPING_BYTES - self.call.route.0.len();
        Ok(())
    }

    pub(crate) async fn ask(
        &mut self,
        wire: &mut Wire,
        request: &[u8],
    ) -> Result<Reply<'_>, Mishap> {
        let message = match self.connection {
            Some(id) => self.exchange(wire, Kind::Connected(id), request).await?,
            None => self.exchange(wire, Kind::Unconnected, &self.call.wrap(request)).await?,
        };
        match Reply::parse(message, request[0])? {
            Reply { is_undelivered: true, status, .. } => Err(dead_end(status)),
            reply => Ok(reply),
        }
    }

    /// A controller has few connections, and would hold this one until it times out.
    pub(crate) async fn close(&mut self, wire: &mut Wire) -> Result<(), Mishap> {
        if self.connection.take().is_some() {
            self.exchange(wire, Kind::Unconnected, &self.call.close()).await?;
        }
        self.send(wire, Kind::Unregister, &[]).await.map(drop)
    }

    async fn send(
        &mut self,
        wire: &mut Wire,
        kind: Kind,
        message: &[u8],
    ) -> Result<Envelope, Mishap> {
        self.sequence = self.sequence.wrapping_add(1);
        let envelope = Envelope { kind, session: self.session, sequence: self.sequence };
        envelope.wrap(message, &mut self.buffer);
        wire.send(&self.buffer).await.map(|()| envelope)
    }

    /// Sends a message, and passes over every frame but its reply.
    async fn exchange(
        &mut self,
        wire: &mut Wire,
        kind: Kind,
        message: &[u8],
    ) -> Result<&[u8], Mishap> {
        let envelope = self.send(wire, kind, message).await?;
        self.buffer.clear();
        loop {
            match envelope.open(wire.receive(length).await?)? {
                encapsulation::Reply::Stray => continue,
                encapsulation::Reply::Registered(0) => {
                    return Err(Garbled("it gives no session").into());
                }
                encapsulation::Reply::Registered(session) => self.session = session,
                encapsulation::Reply::Message(message) => self.buffer.extend(message),
                encapsulation::Reply::Refused(status) => {
                    let what = format!("refuses a request with EtherNet/IP status {status:#06X}");
                    return Err(Mishap::Unusable(what));
                }
            }
            return Ok(&self.buffer);
        }
    }
}

fn dead_end(status: Status) -> Mishap {
    Mishap::Fatal(Fault::new(
        format!("no controller answers in that slot, or at the end of that route ({status})"),
        "Check `slot` or `route`. A CompactLogix is in slot 0, and a Micro800 needs `route: none`.",
    ))
}
