//! ISO transport over TCP (RFC 1006), which carries S7's messages in frames of an agreed size.

use grindgate_driver::poll::{Cursor, Garbled};

const VERSION: u8 = 3;
const CONNECT: u8 = 0xE0;
const CONFIRM: u8 = 0xD0;
const DISCONNECT: u8 = 0x80;
const ERROR: u8 = 0x70;
const DATA: u8 = 0xF0;
const LAST_FRAGMENT: u8 = 0x80;
const SIZE_PARAMETER: u8 = 0xC0;
const LOCAL_PARAMETER: u8 = 0xC1;
const REMOTE_PARAMETER: u8 = 0xC2;
/// Sizes are powers of two. 1024 bytes hold the largest message whole, and 128 is the standard's least.
const LARGEST_POWER: u8 = 10;
const LEAST_POWER: u8 = 7;
const HEADER: usize = 4;
const DATA_HEADER: usize = 3;
/// What a frame adds to its payload.
pub(crate) const OVERHEAD: usize = HEADER + DATA_HEADER;

/// The two ends of a connection, by which a PLC knows which module is meant and who calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tsaps {
    pub(crate) local: u16,
    pub(crate) remote: u16,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Frame<'a> {
    /// The connection is accepted, for frames with this much payload.
    Confirm {
        payload: usize,
    },
    /// It is refused, or ended.
    Disconnect,
    Data {
        fragment: &'a [u8],
        is_last: bool,
    },
}

/// A frame's size, from its start.
pub(crate) fn length(&[version, _, high, low]: &[u8; HEADER]) -> Result<usize, Garbled> {
    let length = u16::from_be_bytes([high, low]).into();
    if version != VERSION || length < OVERHEAD {
        return Err(Garbled("it is not ISO-on-TCP"));
    }
    Ok(length)
}

pub(crate) fn parse(frame: &[u8]) -> Result<Frame<'_>, Garbled> {
    let mut frame = Cursor(frame);
    frame.take(HEADER)?;
    let header_length = frame.u8()?;
    let mut header = Cursor(frame.take(header_length.into())?);
    match header.u8()? & 0xF0 {
        DATA => Ok(Frame::Data { fragment: frame.0, is_last: header.u8()? & LAST_FRAGMENT != 0 }),
        DISCONNECT | ERROR => Ok(Frame::Disconnect),
        CONFIRM => {
            // Both ends' references, and the class.
            header.take(5)?;
            let mut power = LEAST_POWER;
            while let Ok([code, length]) = header.array() {
                if let (SIZE_PARAMETER, &[granted]) = (code, header.take(length.into())?) {
                    power = granted.clamp(LEAST_POWER, LARGEST_POWER);
                }
            }
            Ok(Frame::Confirm { payload: (1 << power) - DATA_HEADER })
        }
        _ => Err(Garbled("it is an unknown kind of frame")),
    }
}

pub(crate) fn connect(tsaps: Tsaps) -> Vec<u8> {
    // No reference of the PLC's yet, then ours, then class 0.
    let mut frame = vec![VERSION, 0, 0, 22, 17, CONNECT, 0, 0, 0, 1, 0];
    frame.extend([SIZE_PARAMETER, 1, LARGEST_POWER]);
    for (code, tsap) in [(LOCAL_PARAMETER, tsaps.local), (REMOTE_PARAMETER, tsaps.remote)] {
        frame.extend([code, 2]);
        frame.extend(tsap.to_be_bytes());
    }
    frame
}

/// Appends the frames that carry a message, each with at most `payload` bytes of it.
pub(crate) fn frame(message: &[u8], payload: usize, frames: &mut Vec<u8>) {
    let mut fragments = message.chunks(payload).peekable();
    while let Some(fragment) = fragments.next() {
        let [high, low] = ((OVERHEAD + fragment.len()) as u16).to_be_bytes();
        let end = if fragments.peek().is_none() { LAST_FRAGMENT } else { 0 };
        frames.extend([VERSION, 0, high, low, 2, DATA, end]);
        frames.extend(fragment);
    }
}
