//! From a file's bytes to a tree that keeps each value's text and each key's place.

use std::collections::HashSet;
use std::fmt;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::outline::{Kind, MAX_NODES, Reason, Refusal};
use super::respell::{respell, unmask};
use super::source::{Place, Source, SyntaxError, TOO_MANY};

/// Text of this length, in a value or in the keys above it, weighs as much as one more node.
const BYTES_A_NODE: usize = 64;
/// Room for a tag and an anchor before a value.
const LOOK_BACK_BYTES: usize = 80;

#[derive(Debug)]
pub(super) enum Node {
    /// `plain` means unquoted, so that it may be a number.
    Scalar {
        text: String,
        plain: bool,
    },
    List(Vec<(Place, Node)>),
    Map(Vec<Entry>),
}

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) key: String,
    pub(super) place: Place,
    pub(super) value: Node,
}

/// Decodes UTF-8 or UTF-16. Bytes of a legacy code page become U+FFFD, harmless in a comment.
pub(super) fn decode(bytes: &[u8]) -> String {
    let unmarked = match bytes {
        [0, b, ..] if *b != 0 => UTF_16BE,
        [a, 0, ..] if *a != 0 => UTF_16LE,
        _ => UTF_8,
    };
    let text = unmarked.decode(bytes).0;
    // Pasting from a web page or a PDF brings no-break spaces; DOS editors end with Ctrl-Z.
    text.trim_end_matches(['\x1a', '\0']).replace('\u{a0}', " ")
}

pub(super) fn parse(text: &str) -> Result<(Node, Source), SyntaxError> {
    let (text, outlined) = respell(text);
    let source = Source(text);
    let kinds = outlined.map_err(|refusal| source.explain(refusal))?;
    Ok((build(&source, kinds)?, source))
}

fn build(source: &Source, kinds: Vec<Kind>) -> Result<Node, SyntaxError> {
    let mut builder = Builder { source, kinds, met: 0, weight: 0, path_bytes: 0, mistake: None };
    let mut root = None;
    let mut documents = serde_yaml::Deserializer::from_str(&source.0);
    while builder.met < builder.kinds.len()
        && let Some(document) = documents.next()
    {
        let (place, node) = (&mut builder).deserialize(document).map_err(|error| {
            let offset = error.location().map_or(0, |place| place.index());
            let refusal = Refusal { offset, reason: Reason::Syntax(error.to_string()) };
            builder.mistake.take().unwrap_or_else(|| source.explain(refusal))
        })?;
        let is_empty = matches!(&node, Node::Scalar { text, plain: true } if text.is_empty());
        if !is_empty && root.replace(node).is_some() {
            let mistake = ("a second document starts here", "Remove the `---` above it.");
            return Err(source.fail(place, mistake));
        }
    }
    Ok(root.unwrap_or(Node::Map(Vec::new())))
}

/// The second pass, which asks for each node as what the outline says it is.
struct Builder<'a> {
    source: &'a Source,
    kinds: Vec<Kind>,
    /// How many nodes of the outline have been met.
    met: usize,
    weight: usize,
    /// The length of the keys above the node in hand. Every node is filed under its whole path.
    path_bytes: usize,
    mistake: Option<SyntaxError>,
}

impl Builder<'_> {
    fn fail<T, E: Error>(&mut self, place: Place, mistake: (&str, &'static str)) -> Result<T, E> {
        self.mistake = Some(self.source.fail(place, mistake));
        Err(E::custom(""))
    }

    /// Counts the next node against the limit, and gives its place.
    fn meet<E: Error>(&mut self, text_bytes: usize) -> Result<Place, E> {
        let place = Place::Node(self.met);
        self.met += 1;
        self.weight += 1 + self.path_bytes / BYTES_A_NODE + text_bytes / BYTES_A_NODE;
        if self.weight > MAX_NODES { self.fail(place, TOO_MANY) } else { Ok(place) }
    }

    fn scalar<E: Error>(&mut self, text: &str, offset: Option<usize>) -> Result<(Place, Node), E> {
        let node = self.meet(text.len())?;
        let place = offset.map_or(node, Place::Offset);
        if text.contains('\u{fffd}') {
            return self.fail(place, ("this text is not UTF-8", "Save the file as UTF-8."));
        }
        let plain = offset.is_some_and(|offset| {
            let (before, rest) = self.source.0.split_at(offset);
            let before =
                &before[before.floor_char_boundary(offset.saturating_sub(LOOK_BACK_BYTES))..];
            let last_word = before.split_whitespace().rfind(|word| !word.starts_with('&'));
            let is_tagged = last_word.is_some_and(|word| word.ends_with("!!str"));
            !is_tagged && !rest[text.len()..].starts_with(['"', '\''])
        });
        if plain && text.starts_with(['“', '”', '„', '‘', '’']) {
            return self.fail(place, ("this text is in curly quotes", "Use straight quotes."));
        }
        Ok((place, Node::Scalar { text: unmask(text), plain }))
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder<'_> {
    type Value = (Place, Node);

    fn deserialize<D: Deserializer<'de>>(self, node: D) -> Result<Self::Value, D::Error> {
        match self.kinds.get(self.met) {
            Some(Kind::List) => node.deserialize_seq(self),
            Some(Kind::Map) => node.deserialize_map(self),
            Some(Kind::Scalar) | None => node.deserialize_str(self),
        }
    }
}

impl<'de> Visitor<'de> for &mut Builder<'_> {
    type Value = (Place, Node);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("what the first pass found")
    }

    fn visit_borrowed_str<E: Error>(self, text: &'de str) -> Result<Self::Value, E> {
        self.scalar(text, text.as_ptr().addr().checked_sub(self.source.0.as_ptr().addr()))
    }

    /// Text with escapes in it, or on several lines.
    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        self.scalar(text, None)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let (place, mut items) = (self.meet(0)?, Vec::new());
        // An item may be an alias, whose text is lent out from its anchor.
        let mut next = Place::Node(self.met);
        while let Some((_, item)) = list.next_element_seed(&mut *self)? {
            items.push((std::mem::replace(&mut next, Place::Node(self.met)), item));
        }
        Ok((place, Node::List(items)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let (start, mut entries, mut merged) = (self.meet(0)?, Vec::new(), Vec::new());
        while let Some((place, key)) = map.next_key_seed(&mut *self)? {
            let Node::Scalar { text: key, plain } = key else {
                return self.fail(place, ("a key must be plain text", "Check the brackets."));
            };
            self.path_bytes += key.len();
            let (_, value) = map.next_value_seed(&mut *self)?;
            self.path_bytes -= key.len();
            if !(plain && key == "<<") {
                entries.push(Entry { key, place, value });
            } else if !merge(value, &mut merged) {
                return self.fail(place, ("`<<` merges only maps", "Write `<<: *anchor`."));
            }
        }
        let mut keys: HashSet<_> = entries.iter().map(|entry| entry.key.clone()).collect();
        entries.extend(merged.into_iter().filter(|entry| keys.insert(entry.key.clone())));
        Ok((start, Node::Map(entries)))
    }
}

/// False if `value` is neither a map nor a list of them.
fn merge(value: Node, merged: &mut Vec<Entry>) -> bool {
    match value {
        Node::Map(entries) => merged.extend(entries),
        Node::List(maps) => return maps.into_iter().all(|(_, map)| merge(map, merged)),
        Node::Scalar { .. } => return false,
    }
    true
}
