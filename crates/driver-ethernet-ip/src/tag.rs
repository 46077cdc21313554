//! One address, and what its replies have shown about it.
//!
//! Logix keeps a BOOL array in words of 32 and counts those, so `Flags[37]` has to be asked for as
//! word 1. Nothing but a reply's type tells such an array from any other. An element is therefore
//! asked for as it is written, and then as a word if that brings a word or a refusal.

use grindgate_driver::poll::{Garbled, Layout, Numeric, latin1};
use grindgate_driver::{Rounding, Value};

use crate::address::Address;
use crate::cip::{self, Reply};
use crate::data::{BOOL, DWORD, Data, string};

/// What a tag holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Content {
    Number(Numeric, u64),
    /// A bit, or text.
    Plain(Value),
}

#[derive(Clone, Debug)]
pub(crate) struct Tag {
    pub(crate) address: Address,
    /// The request that reads it.
    pub(crate) request: Vec<u8>,
    is_packed: bool,
    /// What to report if the other form of request, which is being tried, fails too.
    first_failure: Option<String>,
    /// A number's type as it was last read, which a write has to name.
    number: Option<(u16, Numeric)>,
}

impl Tag {
    pub(crate) fn new(address: Address) -> Self {
        let request = cip::read_tag(&address.path(false));
        Self { address, request, is_packed: false, first_failure: None, number: None }
    }

    /// Takes the reply to its request. `None` if that has changed, and is to be sent once more.
    pub(crate) fn take(
        &mut self,
        reply: &Reply<'_>,
    ) -> Result<Option<Result<Content, String>>, Garbled> {
        let data = match reply.status {
            status if status.is_ok() => Ok(Data::parse(reply.data)?),
            status if status.is_partial() => Data::parse(reply.data).map_err(|_| status.explain()),
            status => Err(status.explain()),
        };
        self.number = None;
        let is_word = matches!(data, Ok(Data::Number { code: DWORD, .. }));
        if self.address.packed_bit().is_some() && (data.is_err() || is_word != self.is_packed) {
            self.is_packed = !self.is_packed;
            self.request = cip::read_tag(&self.address.path(self.is_packed));
            if let Some(failure) = self.first_failure.take() {
                return Ok(Some(Err(failure)));
            }
            let changed = || "the tag has changed its type. It is asked for again.".into();
            self.first_failure = Some(data.err().unwrap_or_else(changed));
            return Ok(None);
        }
        self.first_failure = None;
        Ok(Some(data.and_then(|data| self.content(data))))
    }

    fn bit(&self) -> Option<u8> {
        if self.is_packed { self.address.packed_bit() } else { self.address.bit }
    }

    fn content(&mut self, data: Data<'_>) -> Result<Content, String> {
        let text = |characters| Content::Plain(latin1(characters));
        match (data, self.bit()) {
            (Data::Number { .. }, _) if self.address.is_string => {
                Err("it is a number, and not a string. Remove `:string`.".into())
            }
            (Data::Number { code, kind, bits }, None) => {
                self.number = Some((code, kind));
                Ok(Content::Number(kind, bits))
            }
            (
                Data::Number { code, kind: kind @ Numeric::Integer { bytes, .. }, bits },
                Some(bit),
            ) if code != BOOL => {
                if bit >= 8 * bytes {
                    return Err(format!("the tag has only bits 0 to {}. Check it.", 8 * bytes - 1));
                }
                self.number = Some((code, kind));
                let bits = self.address.layout.reorder(kind, bits);
                Ok(Content::Plain(Value::Number((bits >> bit & 1) as f64)))
            }
            (_, Some(_)) => Err("only an integer has bits. Check the tag's type.".into()),
            (Data::Text(characters), _) => Ok(text(characters)),
            (Data::Structure(members), _) if self.address.is_string => (string(members).map(text))
                .ok_or_else(|| "it is a structure, and not a string. Name a member.".into()),
            (Data::Structure(_), _) => Err("it is a structure. Name one of its members, or for a \
                                            string type of your own add `:string`."
                .into()),
            (Data::Unknown(code), _) => Err(format!(
                "its type, {code:#06X}, cannot be read. Have the controller copy it to a DINT or \
                 a REAL."
            )),
        }
    }

    /// The number that it holds, for a read-back.
    pub(crate) fn number(&self, content: Content) -> Result<f64, String> {
        let number = match content {
            Content::Number(kind, bits) => self.address.layout.decode(kind, bits),
            Content::Plain(Value::Number(number)) => Some(number),
            Content::Plain(_) => return Err(NOT_A_NUMBER.into()),
        };
        number.ok_or_else(|| "it holds no finite number.".into())
    }

    /// Whether it has to be read before it can be written.
    pub(crate) fn lacks_type(&self) -> bool {
        self.number.is_none()
    }

    /// The controller may have been given another program.
    pub(crate) fn forget_type(&mut self) {
        self.number = None;
    }

    /// The request that writes a value in the tag's own type, and what the tag will then hold.
    pub(crate) fn write(&self, value: f64, rounding: Rounding) -> Result<(Vec<u8>, f64), String> {
        let (code, kind) = self.number.ok_or(NOT_A_NUMBER)?;
        let (path, layout) = (self.address.path(self.is_packed), self.address.layout);
        let unfit = || format!("{value} does not fit the tag. Give it a wider type, or a scale.");
        let is_set = Some(value != 0.0).filter(|_| value.is_finite()).ok_or_else(unfit)?;
        if let Some(bit) = self.bit() {
            let mask = layout.reorder(kind, 1 << bit);
            let (set, clear) = if is_set { (mask, 0) } else { (0, mask) };
            return Ok((cip::modify_tag(&path, kind.bytes(), set, clear), is_set.into()));
        }
        let encoded = match code {
            // Anything else would show as 1, and pass for written.
            BOOL if value != 0.0 && value != 1.0 => None,
            BOOL => Layout::default().encode(kind, value, rounding),
            _ => layout.encode(kind, value, rounding),
        };
        let (bits, stored) = encoded.ok_or_else(unfit)?;
        Ok((cip::write_tag(&path, code, &bits.to_le_bytes()[..kind.bytes()]), stored))
    }
}

const NOT_A_NUMBER: &str = "it is a string. Name a number or a BOOL.";
