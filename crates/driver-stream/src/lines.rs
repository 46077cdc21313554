//! Cuts bytes into lines, in bounded memory.

pub(crate) struct Lines {
    most_bytes: usize,
    open: Vec<u8>,
    /// The open line was too long, and its rest is passed over.
    skipping: bool,
}

pub(crate) enum Line<'a> {
    Whole(&'a [u8]),
    /// The start of a line that is too long. It comes at once, since that line may never end.
    Cut(&'a [u8]),
}

impl Lines {
    pub(crate) fn new(most_bytes: usize) -> Self {
        Self { most_bytes, open: Vec::new(), skipping: false }
    }

    /// Gives each line that these bytes end, without its line feed.
    pub(crate) fn push(&mut self, bytes: &[u8], mut take: impl FnMut(Line<'_>)) {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let text = piece.strip_suffix(b"\n").unwrap_or(piece);
            let ends = text.len() < piece.len();
            if !self.skipping {
                let room = self.most_bytes - self.open.len();
                self.open.extend_from_slice(&text[..text.len().min(room)]);
                self.skipping = text.len() > room;
                if self.skipping {
                    take(Line::Cut(&self.open));
                } else if ends {
                    take(Line::Whole(&self.open));
                }
            }
            if ends {
                self.open.clear();
                self.skipping = false;
            }
        }
    }

    /// Whether a line has begun and not ended.
    pub(crate) fn is_open(&self) -> bool {
        !self.open.is_empty()
    }
}
