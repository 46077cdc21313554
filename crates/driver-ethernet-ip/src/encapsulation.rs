//! EtherNet/IP's frames, which carry CIP's messages over TCP.

use grindgate_driver::poll::{Cursor, Garbled};

const HEADER: usize = 24;
const NO_OPERATION: u16 = 0;
const REGISTER: u16 = 0x65;
const UNREGISTER: u16 = 0x66;
const UNCONNECTED: u16 = 0x6F;
const CONNECTED: u16 = 0x70;
const CONNECTION_ITEM: u16 = 0xA1;
const CONNECTED_ITEM: u16 = 0xB1;
const UNCONNECTED_ITEM: u16 = 0xB2;

/// What a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Register,
    Unregister,
    Unconnected,
    /// Over the connection with this id.
    Connected(u32),
}

/// A request, and what its reply is known by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Envelope {
    pub(crate) kind: Kind,
    pub(crate) session: u32,
    pub(crate) sequence: u16,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Reply<'a> {
    /// It answers something else.
    Stray,
    Refused(u32),
    Registered(u32),
    Message(&'a [u8]),
}

/// A frame's size, from its start.
pub(crate) fn length(&[command, zero, low, high]: &[u8; 4]) -> Result<usize, Garbled> {
    match u16::from_le_bytes([command, zero]) {
        NO_OPERATION | REGISTER..=CONNECTED => {
            Ok(HEADER + usize::from(u16::from_le_bytes([low, high])))
        }
        _ => Err(Garbled("it is not EtherNet/IP")),
    }
}

impl Envelope {
    fn command(&self) -> u16 {
        match self.kind {
            Kind::Register => REGISTER,
            Kind::Unregister => UNREGISTER,
            Kind::Unconnected => UNCONNECTED,
            Kind::Connected(_) => CONNECTED,
        }
    }

    /// Replaces `frame` with the one that carries this message.
    pub(crate) fn wrap(&self, message: &[u8], frame: &mut Vec<u8>) {
        let words = |frame: &mut Vec<u8>, words: &[u16]| {
            frame.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        };
        frame.clear();
        words(frame, &[self.command(), 0]);
        frame.extend(self.session.to_le_bytes());
        // No status, then eight bytes that come back in the reply, then no options.
        words(frame, &[0, 0, self.sequence, 0, 0, 0, 0, 0]);
        let bytes = message.len() as u16;
        match self.kind {
            // The protocol's version, and no options.
            Kind::Register => words(frame, &[1, 0]),
            Kind::Unregister => {}
            // Both start with interface 0, no time-out at this layer, and two items.
            Kind::Unconnected => words(frame, &[0, 0, 0, 2, 0, 0, UNCONNECTED_ITEM, bytes]),
            Kind::Connected(id) => {
                words(frame, &[0, 0, 0, 2, CONNECTION_ITEM, 4]);
                frame.extend(id.to_le_bytes());
                words(frame, &[CONNECTED_ITEM, bytes + 2, self.sequence]);
            }
        }
        frame.extend(message);
        let length = (frame.len() - HEADER) as u16;
        frame[2..4].copy_from_slice(&length.to_le_bytes());
    }

    pub(crate) fn open<'a>(&self, frame: &'a [u8]) -> Result<Reply<'a>, Garbled> {
        let mut frame = Cursor(frame);
        let (command, _, session, status) =
            (frame.le16()?, frame.le16()?, frame.le32()?, frame.le32()?);
        let (context, _) = (frame.le16()?, frame.take(10)?);
        // Over a connection, the context need not come back. The sequence count stands for it.
        let is_ours = self.kind != Kind::Unconnected || context == self.sequence;
        match self.kind {
            _ if command != self.command() || !is_ours => return Ok(Reply::Stray),
            _ if status != 0 => return Ok(Reply::Refused(status)),
            Kind::Register => return Ok(Reply::Registered(session)),
            _ => frame.take(6)?,
        };
        for _ in 0..frame.le16()? {
            let (kind, length) = (frame.le16()?, frame.le16()?);
            let mut item = Cursor(frame.take(length.into())?);
            match (self.kind, kind) {
                (Kind::Unconnected, UNCONNECTED_ITEM) => return Ok(Reply::Message(item.0)),
                (Kind::Connected(_), CONNECTED_ITEM) => {
                    let is_ours = item.le16()? == self.sequence;
                    return Ok(if is_ours { Reply::Message(item.0) } else { Reply::Stray });
                }
                _ => {}
            }
        }
        Err(Garbled("it holds no message"))
    }
}
