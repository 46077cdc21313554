//! S7's own messages: agreeing on their size, reading and writing.

use grindgate_driver::poll::{Cursor, Garbled};

const PROTOCOL: u8 = 0x32;
const JOB: u8 = 1;
const ACK: u8 = 2;
const ACK_DATA: u8 = 3;
const SET_UP: u8 = 0xF0;
const READ: u8 = 4;
const WRITE: u8 = 5;
const SUCCESS: u8 = 0xFF;

/// The largest message of any CPU, which an S7-1500 grants. The others grant 240 or 480.
pub(crate) const LARGEST: usize = 960;
/// Anything smaller would leave a read no room.
const SMALLEST: usize = 64;
/// A request's header and function, then each of its items.
pub(crate) const REQUEST_BYTES: (usize, usize) = (12, 12);
/// The same for an answer, whose items also have their data, padded to an even length.
pub(crate) const ANSWER_BYTES: (usize, usize) = (14, 4);
/// An item's start is a count of bits, in three bytes.
pub(crate) const BYTES_IN_AREA: usize = 1 << 21;
/// "This service is not implemented on the module", which is how a CPU refuses PUT/GET.
pub(crate) const NOT_PERMITTED: u16 = 0x8104;
/// An item's code for an area or a block that is not there at all.
pub(crate) const NO_SUCH_OBJECT: u8 = 0x0A;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Area {
    /// Input modules themselves, and not their process image.
    Periphery,
    Inputs,
    Outputs,
    Flags,
    Block(u16),
}

/// A run of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Item {
    pub(crate) area: Area,
    pub(crate) start: usize,
    pub(crate) bytes: usize,
}

impl Item {
    /// With a `bit`, it names only that bit of its first byte.
    fn encode(&self, bit: Option<u8>, message: &mut Vec<u8>) {
        let (area, block) = match self.area {
            Area::Periphery => (0x80, 0),
            Area::Inputs => (0x81, 0),
            Area::Outputs => (0x82, 0),
            Area::Flags => (0x83, 0),
            Area::Block(block) => (0x84, block),
        };
        // A variable, 10 more bytes, an "any" pointer, and whether it counts bits or bytes.
        message.extend([0x12, 10, 0x10, if bit.is_some() { 1 } else { 2 }]);
        message.extend((self.bytes as u16).to_be_bytes());
        message.extend(block.to_be_bytes());
        let first_bit = 8 * self.start as u32 + u32::from(bit.unwrap_or(0));
        message.extend((area << 24 | first_bit).to_be_bytes());
    }
}

fn start(reference: u16, parameter_bytes: usize, data_bytes: usize, message: &mut Vec<u8>) {
    message.extend([PROTOCOL, JOB, 0, 0]);
    for word in [reference, parameter_bytes as u16, data_bytes as u16] {
        message.extend(word.to_be_bytes());
    }
}

pub(crate) fn set_up(reference: u16, message: &mut Vec<u8>) {
    start(reference, 8, 0, message);
    // One job at a time, each way.
    message.extend([SET_UP, 0, 0, 1, 0, 1]);
    message.extend((LARGEST as u16).to_be_bytes());
}

/// Bits are read as their whole byte, since servers disagree on where a single bit goes.
pub(crate) fn read(
    reference: u16,
    items: impl ExactSizeIterator<Item = Item>,
    message: &mut Vec<u8>,
) {
    start(reference, 2 + REQUEST_BYTES.1 * items.len(), 0, message);
    message.extend([READ, items.len() as u8]);
    items.for_each(|item| item.encode(None, message));
}

/// Writes `data` to the item. With a `bit`, the PLC leaves the byte's other bits alone.
pub(crate) fn write(
    reference: u16,
    item: Item,
    bit: Option<u8>,
    data: &[u8],
    message: &mut Vec<u8>,
) {
    start(reference, 2 + REQUEST_BYTES.1, ANSWER_BYTES.1 + data.len(), message);
    message.extend([WRITE, 1]);
    item.encode(bit, message);
    let (kind, bits) = if bit.is_some() { (3, 1) } else { (4, 8 * data.len() as u16) };
    message.extend([0, kind]);
    message.extend(bits.to_be_bytes());
    message.extend(data);
}

/// An item's bytes, or the code with which it is refused.
pub(crate) type Read<'a> = Result<&'a [u8], u8>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reply<'a> {
    /// Not 0 if the whole request is refused.
    pub(crate) error: u16,
    parameters: &'a [u8],
    data: &'a [u8],
}

impl<'a> Reply<'a> {
    /// `None` for a message that does not answer the request with this reference.
    pub(crate) fn parse(message: &'a [u8], reference: u16) -> Result<Option<Self>, Garbled> {
        let mut message = Cursor(message);
        let [protocol, kind, _, _] = message.array()?;
        if protocol != PROTOCOL {
            return Err(Garbled("it is not S7"));
        }
        if message.be16()? != reference || !matches!(kind, ACK | ACK_DATA) {
            return Ok(None);
        }
        let (parameter_bytes, data_bytes, error) =
            (message.be16()?, message.be16()?, message.be16()?);
        if error != 0 {
            // Whatever else a refusal carries is not to be taken for data.
            return Ok(Some(Self { error, parameters: &[], data: &[] }));
        }
        let parameters = message.take(parameter_bytes.into())?;
        Ok(Some(Self { error, parameters, data: message.take(data_bytes.into())? }))
    }

    /// The size of message that the PLC has agreed to.
    pub(crate) fn size(&self) -> Result<usize, Garbled> {
        let &[SET_UP, _, _, _, _, _, high, low, ..] = self.parameters else {
            return Err(Garbled("it does not answer the set-up"));
        };
        match usize::from(u16::from_be_bytes([high, low])) {
            size @ SMALLEST.. => Ok(size.min(LARGEST)),
            _ => Err(Garbled("it allows too small a message")),
        }
    }

    /// What each item gave. Unless all have the length that was asked for, none is believed.
    pub(crate) fn read(
        &self,
        items: impl ExactSizeIterator<Item = Item>,
    ) -> Result<Vec<Read<'a>>, Garbled> {
        if self.parameters != [READ, items.len() as u8] {
            return Err(Garbled("it has other items than were asked for"));
        }
        let (mut data, mut padding) = (Cursor(self.data), 0);
        let read = |item: Item| {
            data.take(std::mem::take(&mut padding))?;
            let ([code, kind], length) = (data.array()?, usize::from(data.be16()?));
            if code != SUCCESS {
                // It has no data, whatever length it claims.
                return Ok(Err(code));
            }
            // Bits, bytes and integers are counted in bits, and the other kinds in bytes.
            let bytes = if matches!(kind, 3..=5) { length.div_ceil(8) } else { length };
            if bytes != item.bytes {
                return Err(Garbled("an item has another length than was asked for"));
            }
            padding = bytes % 2;
            data.take(bytes).map(Ok)
        };
        items.map(read).collect()
    }

    /// The code with which a write is refused, if it is.
    pub(crate) fn written(&self) -> Result<Result<(), u8>, Garbled> {
        match (self.parameters, self.data) {
            ([WRITE, 1], [SUCCESS, ..]) => Ok(Ok(())),
            ([WRITE, 1], &[code, ..]) => Ok(Err(code)),
            _ => Err(Garbled("it does not answer the write")),
        }
    }
}

/// Why an item is refused, and what to do about it.
pub(crate) fn explain(code: u8, area: Area) -> String {
    // Over this protocol, a CPU does not tell an optimised block from a short or missing one.
    const OPTIMISED: &str =
        "On an S7-1200 or 1500, the block must be global, with \"Optimized block access\" off.";
    match (code, area) {
        (NO_SUCH_OBJECT, Area::Block(block)) => {
            format!("the PLC has no DB{block} that can be read. Check the number. {OPTIMISED}")
        }
        (0x05, Area::Block(block)) => format!(
            "it lies past the end of DB{block}, or the block is optimised. Check the offset and \
             the type. {OPTIMISED}"
        ),
        (0x05 | NO_SUCH_OBJECT, Area::Inputs) => "it lies outside the PLC's process image. Check \
             the offset, or read the module itself, as in `PIW256`."
            .into(),
        (0x05 | NO_SUCH_OBJECT, _) => "the PLC has no such address. Check the offset.".into(),
        (0x03, Area::Block(_)) => format!(
            "the PLC denies access. Check its protection level, and that the block is not \
             write-protected. {OPTIMISED}"
        ),
        (0x03, _) => "the PLC denies access. Check its protection level.".into(),
        (0x01, _) => "the PLC reports a hardware fault. Check the module.".into(),
        (0x06 | 0x07, _) => "the PLC does not allow that type there. Check the type.".into(),
        _ => format!("the PLC refuses it with code {code:#04X}. Check the address."),
    }
}
