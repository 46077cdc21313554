//! Tags as Studio 5000 writes them, such as `Program:Main.Axis[2].Status.5`, and their options.

use grindgate_driver::ConfigProblem;
use grindgate_driver::poll::Layout;

/// With this, a write still fits the smallest message beside the longest route.
const LONGEST_PATH_BYTES: usize = 380;
/// An array has no more.
const MOST_DIMENSIONS: usize = 3;
const SPELLING_FIX: &str = "Write it as Studio 5000 does, like `Load`, `Wheel.Load`, `Axis[2]`, \
                            `Status.15` or `Program:Main.Stage`.";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    /// Everything up to the last name, as it goes on the wire.
    stem: Vec<u8>,
    /// What follows the last name in brackets.
    indices: Vec<u32>,
    pub(crate) bit: Option<u8>,
    pub(crate) layout: Layout,
    /// A structure is a string type of the user's own.
    pub(crate) is_string: bool,
    /// An array of DWORDs is just that, and not a BOOL array.
    is_dword: bool,
}

impl Address {
    pub(crate) fn parse(text: &str) -> Result<Self, ConfigProblem> {
        let problem = |cause: &str, fix: &str| ConfigProblem::address(text, cause, fix);
        let mut address = Self {
            stem: Vec::new(),
            indices: Vec::new(),
            bit: None,
            layout: Layout::default(),
            is_string: false,
            is_dword: false,
        };
        // A program's or a module's name has colons too, so options are taken from the end.
        let mut tag = text.trim();
        while let Some((rest, option)) = tag.rsplit_once(':')
            && address.set(option).is_some()
        {
            tag = rest;
        }
        if let Some((rest, bit)) = tag.rsplit_once('.')
            && bit.starts_with(|c: char| c.is_ascii_digit())
        {
            let bit = bit.parse().ok().filter(|bit| *bit < 64);
            let wrong = || problem("that is not a bit's number", "Use 0 to 63, as in `Status.15`.");
            (tag, address.bit) = (rest, Some(bit.ok_or_else(wrong)?));
        }
        for (position, part) in tag.split('.').enumerate() {
            if address.push(part, position == 0).is_none() {
                let fix = match part.contains(':') {
                    true => {
                        "A program's tag is like `Program:Main.Stage`. The controller gives the \
                         type, so only low_first, swap_bytes, scale=NUMBER, string or dword may \
                         follow a tag."
                    }
                    false => SPELLING_FIX,
                };
                return Err(problem(&format!("`{}` is not a name", part.escape_debug()), fix));
            }
        }
        if is_program(tag) && !tag.contains('.') {
            return Err(problem("it names a program, and no tag in it", SPELLING_FIX));
        }
        if address.path(false).len() > LONGEST_PATH_BYTES {
            return Err(problem("it is too long for one request", "Give the tag an alias."));
        }
        if address.layout.scale != 1.0 && (address.bit.is_some() || address.is_string) {
            return Err(problem("only a number has a scale", "Remove it."));
        }
        Ok(address)
    }

    fn set(&mut self, option: &str) -> Option<()> {
        match option {
            "string" => self.is_string = true,
            "dword" => self.is_dword = true,
            _ => self.layout.set(option)?,
        }
        Some(())
    }

    /// Adds a name, with its indices if it has any.
    fn push(&mut self, part: &str, is_first: bool) -> Option<()> {
        self.stem = self.path(false);
        let name = match part.split_once('[') {
            Some((name, indices)) => {
                let each = indices.strip_suffix(']')?.split(',').map(|i| i.trim().parse().ok());
                self.indices = each.collect::<Option<_>>()?;
                name
            }
            None => {
                self.indices.clear();
                part
            }
        };
        let is_sound = (is_name(name) || is_first && (is_program(name) || is_module(name)))
            && self.indices.len() <= MOST_DIMENSIONS;
        self.stem.extend([0x91, u8::try_from(name.len()).ok().filter(|_| is_sound)?]);
        self.stem.extend(name.bytes());
        self.stem.resize(self.stem.len().next_multiple_of(2), 0);
        Some(())
    }

    /// The path to it, or with `is_packed` to the word of 32 BOOLs that it is in.
    pub(crate) fn path(&self, is_packed: bool) -> Vec<u8> {
        let mut path = self.stem.clone();
        for &index in &self.indices {
            let index = if is_packed { index / 32 } else { index };
            let [a, b, c, d] = index.to_le_bytes();
            match index {
                0..=0xFF => path.extend([0x28, a]),
                0x100..=0xFFFF => path.extend([0x29, 0, a, b]),
                _ => path.extend([0x2A, 0, a, b, c, d]),
            }
        }
        path
    }

    /// Its bit in that word, if it may be an element of a BOOL array.
    pub(crate) fn packed_bit(&self) -> Option<u8> {
        match self.indices[..] {
            [index] if self.bit.is_none() && !self.is_dword => Some((index % 32) as u8),
            _ => None,
        }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        // Names are the same in either case. An array's name alone means its first element.
        let place = |address: &Self| {
            let is_first = address.indices.iter().all(|index| *index == 0);
            (address.stem.to_ascii_lowercase(), (!is_first).then(|| address.indices.clone()))
        };
        place(self) == place(other) && self.bit.zip(other.bit).is_none_or(|(a, b)| a == b)
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| !c.is_ascii_digit()) && text.bytes().all(is_name_byte)
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

fn is_program(text: &str) -> bool {
    text.split_once(':')
        .is_some_and(|(scope, name)| scope.eq_ignore_ascii_case("program") && is_name(name))
}

/// A module's data, as in `Local:1:I`, `Drive:O` or `Robot:SI1`.
fn is_module(text: &str) -> bool {
    let is_kind = |kind: &str| {
        is_name(kind) && kind.trim_end_matches(|c: char| c.is_ascii_digit()).len() <= 2
    };
    match text.split(':').collect::<Vec<_>>()[..] {
        [name, kind] => is_name(name) && is_kind(kind),
        [name, slot, kind] => is_name(name) && slot.parse::<u8>().is_ok() && is_kind(kind),
        _ => false,
    }
}
