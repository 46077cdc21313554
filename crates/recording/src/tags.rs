//! Gathers samples by their tag, and makes each tag a column.

use std::collections::{HashMap, VecDeque};

use crate::Error;
use crate::gathering::{EARLY_SAMPLES, Gathered, Gathering};
use crate::heading::Heading;
use crate::line::Line;

const MAX_TAGS: usize = 4096;
const MAX_NAME_BYTES: usize = 1024;
/// No number is longer, so the rest of a cell says nothing of its tag's kind.
const JUDGED_BYTES: usize = 64;

struct Tag {
    /// Its own name, then whatever else may tell it from a tag of the same name.
    parts: Vec<String>,
    aliases: Vec<String>,
    unit: String,
    early: Vec<Vec<u8>>,
}

#[derive(Default)]
pub(crate) struct Tags {
    tags: Vec<Tag>,
    by_key: HashMap<Vec<u8>, usize>,
    gathering: Gathering,
}

/// A file's tags, as columns.
pub(crate) struct Tagged {
    pub(crate) headings: Vec<Heading>,
    /// The nth row has the nth cell of each tag, by which its kind is judged.
    pub(crate) early: VecDeque<Line>,
    pub(crate) gathered: Gathered,
}

impl Tags {
    pub(crate) fn new(newest_first: bool) -> Self {
        Self { gathering: Gathering::new(newest_first), ..Self::default() }
    }

    /// The number of the tag with this key. A new one gets its parts and its aliases from `names`.
    pub(crate) fn tag(
        &mut self,
        key: &[u8],
        names: impl FnOnce() -> (Vec<String>, Vec<String>),
    ) -> Result<usize, Error> {
        if let Some(known) = self.by_key.get(key) {
            return Ok(*known);
        }
        if self.tags.len() == MAX_TAGS {
            let cause = format!("the file has more than {MAX_TAGS} tags");
            return Err(Error::new(cause, "Export only the machine's own tags."));
        }
        if key.len() > MAX_NAME_BYTES {
            let cause = format!("a tag's name is longer than {MAX_NAME_BYTES} bytes");
            return Err(Error::new(cause, "Look for a missing separator or a stray `\"` there."));
        }
        let (parts, aliases) = names();
        self.by_key.insert(key.into(), self.tags.len());
        self.tags.push(Tag { parts, aliases, unit: String::new(), early: Vec::new() });
        Ok(self.tags.len() - 1)
    }

    /// Gives `false` if the tag already has another unit.
    pub(crate) fn set_unit(&mut self, tag: usize, unit: &str) -> bool {
        let (own, unit) =
            (&mut self.tags[tag].unit, &unit[..unit.floor_char_boundary(JUDGED_BYTES)]);
        if own.is_empty() {
            unit.clone_into(own);
        }
        unit.is_empty() || own == unit
    }

    pub(crate) fn samples(&self, tag: usize) -> u64 {
        self.gathering.samples(tag)
    }

    pub(crate) fn push(
        &mut self,
        tag: usize,
        time_s: f64,
        line: u64,
        cell: &[u8],
    ) -> Result<(), Error> {
        let early = &mut self.tags[tag].early;
        if early.len() < EARLY_SAMPLES && !cell.is_empty() {
            early.push(cell[..cell.len().min(JUDGED_BYTES)].into());
        }
        self.gathering.push(tag, time_s, line, cell)
    }

    pub(crate) fn finish(self) -> Result<Tagged, Error> {
        let mut namesakes: HashMap<_, Vec<&Tag>> = HashMap::new();
        for tag in &self.tags {
            namesakes.entry(tag.parts.first()).or_default().push(tag);
        }
        let heading = |tag: &Tag| {
            let own = tag.parts.first().map_or("", String::as_str);
            let others = &namesakes[&tag.parts.first()];
            let tells =
                |at: &usize| others.iter().any(|other| other.parts.get(*at) != tag.parts.get(*at));
            let telling: Vec<_> =
                (1..tag.parts.len()).filter(tells).map(|at| &*tag.parts[at]).collect();
            let name = match telling[..] {
                [] => own.to_owned(),
                _ => format!("{own} ({})", telling.join(", ")),
            };
            let mut heading = Heading::qualified(&name, own).with_unit(&tag.unit);
            heading.aliases.extend(tag.parts.iter().skip(1).chain(&tag.aliases).cloned());
            heading
        };
        let row = |n: usize| {
            let cells = self.tags.iter().map(|tag| tag.early.get(n).map_or(&[][..], Vec::as_slice));
            Line { cells: cells.collect(), ..Line::default() }
        };
        let rows = self.tags.iter().map(|tag| tag.early.len()).max().unwrap_or(0);
        Ok(Tagged {
            headings: self.tags.iter().map(heading).collect(),
            early: (0..rows).map(row).collect(),
            gathered: self.gathering.finish(self.tags.len())?,
        })
    }
}
