//! The cells of one row, as bytes.

/// Each cell is followed by one byte that is no part of it, so that a line of text which has no
/// quotation marks serves as it stands.
#[derive(Clone, Debug, Default)]
pub(crate) struct Record {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Record {
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// About how much memory a copy of it takes.
    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + size_of_val(self.ends.as_slice())
    }

    #[inline(always)]
    pub(crate) fn get(&self, column: usize) -> Option<&[u8]> {
        let end = *self.ends.get(column)?;
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before].wrapping_add(1));
        self.bytes.get(start..end)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).filter_map(|column| self.get(column))
    }

    /// Every byte of every cell.
    pub(crate) fn bytes(&self) -> impl Iterator<Item = u8> {
        self.iter().flatten().copied()
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub(crate) fn truncate(&mut self, cells: usize) {
        if cells < self.len() {
            self.ends.truncate(cells);
            self.bytes.truncate(self.ends.last().map_or(0, |end| end + 1));
        }
    }

    pub(crate) fn push_field(&mut self, cell: &[u8]) {
        self.bytes.extend_from_slice(cell);
        self.ends.push(self.bytes.len());
        self.bytes.push(0);
    }

    /// Becomes the first line of `text`, cut at the separator, and returns the bytes that it took.
    /// It gives up on a line that is empty, holds `refused`, or ends in the last few bytes of `text`.
    #[inline]
    pub(crate) fn split(&mut self, text: &[u8], separator: u8, refused: u8) -> Option<usize> {
        self.clear();
        for (index, word) in text.as_chunks::<8>().0.iter().enumerate() {
            let word = u64::from_le_bytes(*word);
            let place = |marks: u64| 8 * index + marks.trailing_zeros() as usize / 8;
            let stops = marks(word, b'\n') | marks(word, refused);
            // Only what lies before the first stop counts.
            let mut cuts = marks(word, separator) & stops.wrapping_sub(1) & !stops;
            while cuts != 0 {
                self.ends.push(place(cuts));
                cuts &= cuts - 1;
            }
            if stops != 0 {
                let end = Some(place(stops)).filter(|end| *end > 0 && text[*end] == b'\n')?;
                self.ends.push(end);
                self.bytes.extend_from_slice(&text[..=end]);
                return Some(end + 1);
            }
        }
        None
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Record {
    fn from_iter<I: IntoIterator<Item = T>>(cells: I) -> Self {
        let mut record = Self::default();
        cells.into_iter().for_each(|cell| record.push_field(cell.as_ref()));
        record
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

/// The top bit of each of the word's eight bytes that is `byte`.
#[inline(always)]
fn marks(word: u64, byte: u8) -> u64 {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
    let unlike = word ^ u64::from_le_bytes([byte; 8]);
    !((unlike & LOW_BITS).wrapping_add(LOW_BITS) | unlike | LOW_BITS)
}
