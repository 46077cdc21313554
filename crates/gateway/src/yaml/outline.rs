//! The first pass over a text: which of its nodes are scalars, lists and maps.
//!
//! Asked for "anything", `serde_yaml` turns `1.10` into a number and forgets how it was written.
//! Asked for a string, it keeps the text, but only a caller that knows the outline can ask for one.

use std::fmt;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

/// Aliases can make a small file huge, so the limit is on what it expands to.
pub(super) const MAX_NODES: usize = 500_000;
const MAX_DEPTH: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Scalar,
    List,
    Map,
}

/// Why a text has no outline.
#[derive(Debug)]
pub(super) enum Reason {
    TooMany,
    /// With the lists and maps that lead there.
    TooDeep(Vec<usize>),
    /// The parser's own words.
    Syntax(String),
}

#[derive(Debug)]
pub(super) struct Refusal {
    /// In bytes from the start of the text.
    pub(super) offset: usize,
    pub(super) reason: Reason,
}

/// The kind of every node, keys included, in the order of the text and with aliases followed.
pub(super) fn outline(text: &str) -> Result<Vec<Kind>, Refusal> {
    walk(text, MAX_NODES)
}

/// Where the node with this index in the outline starts, or the alias that stands for it.
pub(super) fn offset_of(text: &str, node: usize) -> usize {
    walk(text, node).err().map_or(text.len(), |refusal| refusal.offset)
}

fn walk(text: &str, most_nodes: usize) -> Result<Vec<Kind>, Refusal> {
    let mut walk = Walk { kinds: Vec::new(), most_nodes, around: Vec::new(), reason: None };
    for document in serde_yaml::Deserializer::from_str(text) {
        if let Err(error) = (&mut walk).deserialize(document) {
            // Its own limit on aliases is the one error that has no place.
            let Some(place) = error.location() else {
                return Err(Refusal { offset: 0, reason: Reason::TooMany });
            };
            let reason = walk.reason.unwrap_or_else(|| Reason::Syntax(error.to_string()));
            return Err(Refusal { offset: place.index(), reason });
        }
    }
    Ok(walk.kinds)
}

struct Walk {
    kinds: Vec<Kind>,
    most_nodes: usize,
    /// The lists and maps that hold the node in hand.
    around: Vec<usize>,
    reason: Option<Reason>,
}

impl Walk {
    fn enter(&mut self, kind: Kind) {
        self.around.push(self.kinds.len());
        self.kinds.push(kind);
    }
}

/// Makes the parser fail at a node, which is the only way to learn where that is. It runs into the
/// limit on recursion, since any other error is placed at an alias's anchor and not at the alias.
struct Stumble;

impl<'de> Visitor<'de> for Stumble {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nothing")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, node: D) -> Result<(), D::Error> {
        node.deserialize_newtype_struct("", self)
    }
}

impl<'de> DeserializeSeed<'de> for &mut Walk {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, node: D) -> Result<(), D::Error> {
        self.reason = Some(if self.around.len() > MAX_DEPTH {
            Reason::TooDeep(self.around.clone())
        } else if self.kinds.len() >= self.most_nodes {
            Reason::TooMany
        } else {
            return node.deserialize_any(self);
        });
        Stumble.visit_newtype_struct(node)
    }
}

macro_rules! scalars {
    ($($visit:ident($($value:ty)?))*) => {$(
        fn $visit<E: Error>(self $(, _: $value)?) -> Result<(), E> {
            self.kinds.push(Kind::Scalar);
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for &mut Walk {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    scalars! {
        visit_unit() visit_bool(bool) visit_str(&str) visit_f64(f64)
        visit_i64(i64) visit_u64(u64) visit_i128(i128) visit_u128(u128)
    }

    /// A text with nothing in it but comments.
    fn visit_none<E: Error>(self) -> Result<(), E> {
        Ok(())
    }

    /// A node with a `!tag`, which means nothing here.
    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        tagged.variant::<IgnoredAny>()?.1.newtype_variant_seed(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.enter(Kind::List);
        while items.next_element_seed(&mut *self)?.is_some() {}
        self.around.pop();
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        self.enter(Kind::Map);
        while entries.next_key_seed(&mut *self)?.is_some() {
            entries.next_value_seed(&mut *self)?;
        }
        self.around.pop();
        Ok(())
    }
}
