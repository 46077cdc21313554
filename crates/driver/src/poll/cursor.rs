//! Takes a message apart without ever reading past its end.

/// What is wrong with bytes that do not follow their protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Garbled(pub &'static str);

/// The bytes that are still to be read.
#[derive(Clone, Copy, Debug)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    const SHORT: Garbled = Garbled("it is cut short");

    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Garbled> {
        self.0.split_off(..count).ok_or(Self::SHORT)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Garbled> {
        self.take(N)?.try_into().map_err(|_| Self::SHORT)
    }

    pub fn u8(&mut self) -> Result<u8, Garbled> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn be16(&mut self) -> Result<u16, Garbled> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn le16(&mut self) -> Result<u16, Garbled> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn le32(&mut self) -> Result<u32, Garbled> {
        self.array().map(u32::from_le_bytes)
    }
}
