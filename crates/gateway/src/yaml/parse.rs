//! From a file's bytes to a tree that remembers its lines. The only caller of the YAML parser.

use std::collections::HashMap;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::scanner::TScalarStyle;

/// Aliases can make a small file huge, so the limit is on what it expands to.
const MAX_WEIGHT: usize = 500_000;
/// Text of this length, in a value or in the keys above it, weighs as much as one more node.
const BYTES_A_NODE: usize = 64;
const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug)]
pub(super) enum Node {
    /// `plain` means unquoted, so that it may be a number.
    Scalar {
        text: String,
        plain: bool,
    },
    List(Vec<(usize, Node)>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) key: String,
    pub(super) line: usize,
    pub(super) value: Node,
}

#[derive(Debug)]
pub(super) struct SyntaxError {
    pub(super) line: usize,
    pub(super) cause: String,
    pub(super) fix: &'static str,
}

fn fail<T>(line: usize, cause: &str, fix: &'static str) -> Result<T, SyntaxError> {
    Err(SyntaxError { line, cause: cause.into(), fix })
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

pub(super) fn parse(text: &str) -> Result<Node, SyntaxError> {
    let mut builder = Builder {
        parser: Parser::new_from_str(text),
        text,
        anchors: HashMap::new(),
        weight: 0,
        path_bytes: 0,
    };
    let mut root = None;
    loop {
        match builder.next()? {
            (Event::StreamEnd, _) => return Ok(root.unwrap_or(Node::Map(Vec::new()))),
            (Event::StreamStart | Event::DocumentStart | Event::DocumentEnd, _) => {}
            (Event::Scalar(text, TScalarStyle::Plain, ..), _) if text.is_empty() => {}
            (_, line) if root.is_some() => {
                return fail(line, "a second document starts here", "Remove the `---` above it.");
            }
            (event, line) => root = Some(builder.node(event, line, 0)?),
        }
    }
}

struct Builder<'a> {
    parser: Parser<std::str::Chars<'a>>,
    text: &'a str,
    anchors: HashMap<usize, Node>,
    weight: usize,
    /// The length of the keys above the node in hand. Every node is filed under its whole path.
    path_bytes: usize,
}

impl Builder<'_> {
    fn next(&mut self) -> Result<(Event, usize), SyntaxError> {
        self.parser.next_token().map(|(event, at)| (event, at.line())).map_err(|error| {
            let line = error.marker().line();
            let near = self.text.lines().skip(line.saturating_sub(2)).take(3).collect::<String>();
            let fix = if near.contains('\t') {
                "Indent with spaces, not tabs."
            } else if near.contains("${") {
                "Inside { } or [ ], put quotes around \"${NAME}\"."
            } else if near.contains('\\') {
                "Put single quotes around text that holds a backslash."
            } else {
                "Check the indentation, brackets and quotes here and on the line before."
            };
            SyntaxError { line, cause: format!("this is not valid YAML: {}", error.info()), fix }
        })
    }

    fn node(&mut self, event: Event, line: usize, depth: usize) -> Result<Node, SyntaxError> {
        if depth > MAX_DEPTH {
            return fail(line, "this is nested too deeply", "Check the brackets and indentation.");
        }
        let (node, anchor) = match event {
            Event::Scalar(text, style, anchor, tag) => {
                if text.contains('\u{fffd}') {
                    return fail(line, "this text is not UTF-8", "Save the file as UTF-8.");
                }
                let plain = style == TScalarStyle::Plain && tag.is_none_or(|t| t.suffix != "str");
                if plain && text.starts_with(['“', '”', '„', '‘', '’']) {
                    return fail(line, "this text is in curly quotes", "Use straight quotes.");
                }
                (Node::Scalar { text, plain }, anchor)
            }
            Event::SequenceStart(anchor, _) => (self.list(depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.map(depth)?, anchor),
            Event::Alias(anchor) => match self.anchors.get(&anchor).cloned() {
                Some(node) => return self.weigh(&node, line, depth).map(|()| node),
                None => return fail(line, "this alias is inside its own anchor", "Remove it."),
            },
            _ => return fail(line, "a value is missing here", "Check the indentation."),
        };
        if anchor != 0 || matches!(node, Node::Scalar { .. }) {
            self.weigh(&node, line, depth)?;
        } else {
            self.count(line, depth)?;
        }
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }

    /// Counts one node against the limits.
    fn count(&mut self, line: usize, depth: usize) -> Result<(), SyntaxError> {
        self.weight += 1 + self.path_bytes / BYTES_A_NODE;
        if self.weight > MAX_WEIGHT || depth > MAX_DEPTH {
            let fix = "Use fewer nested aliases, and shorter keys.";
            return fail(line, "the file expands to too many values", fix);
        }
        Ok(())
    }

    /// Counts a copy of `node`, with all that it holds.
    fn weigh(&mut self, node: &Node, line: usize, depth: usize) -> Result<(), SyntaxError> {
        self.count(line, depth)?;
        match node {
            Node::Scalar { text, .. } => self.weight += text.len() / BYTES_A_NODE,
            Node::List(items) => {
                items.iter().try_for_each(|(_, item)| self.weigh(item, line, depth + 1))?;
            }
            Node::Map(entries) => entries.iter().try_for_each(|entry| {
                self.below(&entry.key, |this| this.weigh(&entry.value, line, depth + 1))
            })?,
        }
        Ok(())
    }

    fn below<T>(&mut self, key: &str, visit: impl FnOnce(&mut Self) -> T) -> T {
        self.path_bytes += key.len();
        let visited = visit(self);
        self.path_bytes -= key.len();
        visited
    }

    fn list(&mut self, depth: usize) -> Result<Node, SyntaxError> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Node::List(items)),
                (event, line) => items.push((line, self.node(event, line, depth + 1)?)),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<Node, SyntaxError> {
        let (mut entries, mut merged) = (Vec::new(), Vec::new());
        loop {
            let (event, line) = self.next()?;
            if event == Event::MappingEnd {
                break;
            }
            let Node::Scalar { text: key, plain } = self.node(event, line, depth + 1)? else {
                return fail(line, "a key must be plain text", "Check the brackets.");
            };
            let (event, value_line) = self.next()?;
            match self.below(&key, |this| this.node(event, value_line, depth + 1))? {
                value if plain && key == "<<" => merge(value, line, &mut merged)?,
                value => entries.push(Entry { key, line, value }),
            }
        }
        let mut keys: std::collections::HashSet<_> =
            entries.iter().map(|e| e.key.clone()).collect();
        entries.extend(merged.into_iter().filter(|entry| keys.insert(entry.key.clone())));
        Ok(Node::Map(entries))
    }
}

fn merge(value: Node, line: usize, merged: &mut Vec<Entry>) -> Result<(), SyntaxError> {
    match value {
        Node::Map(entries) => merged.extend(entries),
        Node::List(maps) => maps.into_iter().try_for_each(|(_, map)| merge(map, line, merged))?,
        Node::Scalar { .. } => return fail(line, "`<<` merges only maps", "Write `<<: *anchor`."),
    }
    Ok(())
}
