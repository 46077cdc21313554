//! A parsed file, and the mistakes found in it so far.
//!
//! `serde` stops at the first mistake. To list them all, each one is noted, the value at fault is
//! taken out, and the rest is tried again.

use std::collections::HashMap;
use std::fmt::Write;
use std::io::Read;
use std::path::{Path, PathBuf};

use grindgate_driver::closest;
use grindgate_problem::Problem;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::advice::{Complaint, did_you_mean, understand};
use super::key::{child, is_within};
use super::parse::{Node, decode, parse};
use super::scalar::readings;
use super::source::{Place, Source};
use super::substitute::Substitutions;
use crate::failure::bad_input;

const MAX_BYTES: u64 = 4 << 20;
const MAX_PROBLEMS: usize = 100;

/// Where a key path is.
struct Spot {
    /// The whole file has none.
    place: Option<Place>,
    /// Its JSON pointer into the document's value.
    pointer: String,
    /// The other way to read a scalar: `0` as text, or `"${RATE}"` as a number.
    other_reading: Option<Value>,
}

/// A YAML file that is being read. [`Document::finish`] reports all its mistakes at once.
pub struct Document {
    file: PathBuf,
    source: Source,
    value: Value,
    spots: HashMap<String, Spot>,
    substitutions: Substitutions,
    /// Paths already at fault. What follows from their absence is not worth reporting.
    faulty: Vec<String>,
    problems: Vec<Problem>,
    /// Keys as in `password: #4711`.
    commented_out: Vec<(String, Place)>,
}

impl Document {
    pub fn read(file: &Path) -> anyhow::Result<Self> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(file)
            .and_then(|opened| opened.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        match read {
            Ok(size) if size as u64 <= MAX_BYTES => Self::from_text(file, &decode(&bytes)),
            Ok(_) => Err(bad_input(format!(
                "{} is larger than 4 MiB. Check that it is the right file.",
                file.display()
            ))),
            Err(e) => {
                Err(bad_input(format!("cannot read {}: {e}. Check the path.", file.display())))
            }
        }
    }

    /// Parses text as if it had been read from `file`.
    pub(crate) fn from_text(file: &Path, text: &str) -> anyhow::Result<Self> {
        let (root, source) = parse(text).map_err(|e| {
            bad_input(format!("{}:{}: {}. {}", file.display(), e.line, e.cause, e.fix))
        })?;
        if !matches!(root, Node::Map(_)) {
            let fix = "Write lines of `key: value`, or check that it is the right file.";
            return Err(bad_input(format!("{}: the file holds no keys. {fix}", file.display())));
        }
        let mut document = Self {
            file: file.into(),
            source,
            value: Value::Null,
            spots: HashMap::new(),
            substitutions: Substitutions::default(),
            faulty: Vec::new(),
            problems: Vec::new(),
            commented_out: Vec::new(),
        };
        document.value = document.convert(root, String::new(), String::new(), None);
        Ok(document)
    }

    pub(crate) fn file(&self) -> &Path {
        &self.file
    }

    /// A sentence for each key whose value seems to have been taken for a comment.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.commented_out.iter().map(|(key, place)| {
            let (file, line) = (self.file.display(), self.source.line(*place));
            let key = key.replace(char::is_control, " ");
            format!(
                "{file}:{line}: {key} has no value, since `#` starts a comment. If what follows is \
                 the value, put it in quotes."
            )
        })
    }

    /// Where relative paths start.
    pub(crate) fn base_dir(&self) -> &Path {
        self.file.parent().unwrap_or(Path::new(""))
    }

    fn convert(
        &mut self,
        node: Node,
        path: String,
        pointer: String,
        place: Option<Place>,
    ) -> Value {
        let mut other_reading = None;
        let value = match node {
            Node::Scalar { text, plain } => {
                if let Some(place) = place
                    && text.is_empty()
                    && self.commented_out.len() < MAX_PROBLEMS
                    && self.source.loses_value_to_comment(place)
                {
                    self.commented_out.push((path.clone(), place));
                }
                let readings = self.scalar(&path, text, plain);
                other_reading = readings.1;
                readings.0
            }
            Node::List(items) => (items.into_iter().enumerate())
                .map(|(i, (place, item))| {
                    self.convert(
                        item,
                        format!("{path}[{i}]"),
                        format!("{pointer}/{i}"),
                        Some(place),
                    )
                })
                .collect(),
            Node::Map(entries) => {
                let mut map = Map::new();
                // Top-level `x-` keys exist to hold anchors, as in compose files.
                for entry in entries.into_iter().filter(|e| !child(&path, &e.key).starts_with("x-"))
                {
                    let key = child(&path, &entry.key);
                    if map.contains_key(&entry.key) {
                        let line = self.source.line(entry.place);
                        let cause = format!("this key is given again on line {line}");
                        self.problem(&key, cause, "Keep one of the two.");
                        continue;
                    }
                    let token = entry.key.replace('~', "~0").replace('/', "~1");
                    let pointer = format!("{pointer}/{token}");
                    map.insert(
                        entry.key,
                        self.convert(entry.value, key, pointer, Some(entry.place)),
                    );
                }
                Value::Object(map)
            }
        };
        self.spots.insert(path, Spot { place, pointer, other_reading });
        value
    }

    /// The likelier reading of a scalar, and the other one.
    fn scalar(&mut self, path: &str, text: String, plain: bool) -> (Value, Option<Value>) {
        let base_dir = self.base_dir().to_owned();
        match self.substitutions.fill(&text, path, &base_dir) {
            Ok(filled) => {
                let as_written = plain && filled == text;
                readings(filled, as_written)
            }
            Err((cause, fix)) => {
                self.problem(path, cause, fix);
                self.faulty.push(path.into());
                (Value::String(text), None)
            }
        }
    }

    /// The value at a path, as it stands.
    pub(crate) fn get(&self, path: &str) -> Option<&Value> {
        self.value.pointer(&self.spots.get(path)?.pointer)
    }

    /// Whether a path was left out for a mistake that is already noted.
    pub(crate) fn is_faulty(&self, key: &str) -> bool {
        self.faulty.iter().any(|faulty| is_within(key, faulty))
    }

    /// Notes a mistake.
    pub fn problem(&mut self, key: &str, cause: impl Into<String>, fix: impl Into<String>) {
        let problem = Problem::new(key, cause, fix);
        if self.problems.len() < MAX_PROBLEMS
            && !self.is_faulty(key)
            && !self.problems.contains(&problem)
        {
            self.problems.push(problem);
        }
    }

    /// Forgets the mistakes outside these paths, for a command that reads only part of the file.
    pub(crate) fn only_within(&mut self, paths: &[&str], except: &[String]) {
        self.problems.retain(|Problem { key, .. }| {
            paths.iter().any(|path| is_within(key, path))
                && !except.iter().any(|path| is_within(key, path))
        });
    }

    /// Reads the value at `path`, leaving out whatever is at fault in it.
    pub fn take<T: DeserializeOwned>(&mut self, path: &str) -> Option<T> {
        self.build(path, |value| {
            serde_path_to_error::deserialize(value).map_err(|error| {
                let key = child(path, error.path().to_string().trim_matches('.'));
                let fix = "See docs/configuration.md for what it takes.";
                vec![Problem::new(key, error.into_inner().to_string(), fix)]
            })
        })
    }

    /// Like [`Self::take`], with `build` to do the reading. Its problems carry whole key paths.
    pub(crate) fn build<T>(
        &mut self,
        path: &str,
        mut build: impl FnMut(&Value) -> Result<T, Vec<Problem>>,
    ) -> Option<T> {
        while self.problems.len() < MAX_PROBLEMS {
            let problems = match build(self.get(path)?) {
                Ok(built) => return Some(built),
                Err(problems) => problems,
            };
            // Without the values at fault, the next attempt gets further.
            if problems.into_iter().filter(|problem| self.mend(path, problem)).count() == 0 {
                break;
            }
        }
        None
    }

    /// Notes a problem unless another reading of the value cures it. True if the value changed.
    fn mend(&mut self, root: &str, Problem { key, cause, fix, .. }: &Problem) -> bool {
        let out_of_range = cause.starts_with("invalid value");
        let at_fault = match understand(cause) {
            Some(Complaint::UnknownKey { key: name, known }) => {
                let nested = child(key, name);
                let key = if self.get(&nested).is_some() { nested } else { key.clone() };
                let fix = if name.chars().all(|c| c.is_ascii_digit()) {
                    "If this is part of a number, write a decimal point, not a comma.".into()
                } else {
                    did_you_mean(name, known.iter().copied())
                };
                self.problem(&key, format!("unknown key `{name}`"), fix);
                if let Some((meant, parent)) = closest(name, known).zip(key.strip_suffix(name)) {
                    let meant = format!("{parent}{meant}");
                    self.faulty.extend(self.get(&meant).is_none().then_some(meant));
                }
                key
            }
            Some(Complaint::MissingKey { key: name }) => {
                self.problem(&child(key, name), "this key is missing", format!("Add `{name}`."));
                key.clone()
            }
            Some(Complaint::BadValue { cause, fix: better }) => {
                if !out_of_range && self.read_the_other_way(key) {
                    return true;
                }
                self.problem(key, cause, better.unwrap_or_else(|| fix.clone()));
                key.clone()
            }
            None => {
                self.problem(key, cause.clone(), fix.clone());
                key.clone()
            }
        };
        at_fault != root && is_within(&at_fault, root) && self.remove(&at_fault)
    }

    fn read_the_other_way(&mut self, path: &str) -> bool {
        let Some(spot) = self.spots.get_mut(path) else { return false };
        let swap = self.value.pointer_mut(&spot.pointer).zip(spot.other_reading.take());
        swap.map(|(value, other)| *value = other).is_some()
    }

    fn remove(&mut self, path: &str) -> bool {
        // Taking one item out of a list would renumber the others, so the whole list goes.
        if let Some((list, _)) = path.strip_suffix(']').and_then(|item| item.rsplit_once('['))
            && self.get(list).is_some_and(Value::is_array)
        {
            return self.remove(list);
        }
        let pointer = self.spots.get(path).and_then(|spot| spot.pointer.rsplit_once('/'));
        let Some((parent, token)) = pointer else { return false };
        self.faulty.push(path.into());
        let key = token.replace("~1", "/").replace("~0", "~");
        let parent = self.value.pointer_mut(parent).and_then(Value::as_object_mut);
        parent.and_then(|map| map.shift_remove(&key)).is_some()
    }

    /// The line of a path, or of the nearest thing around it that the file has.
    fn line(&self, mut path: &str) -> Option<usize> {
        while !self.spots.contains_key(path) {
            path = &path[..path.rfind(['.', '['])?];
        }
        Some(self.source.line(self.spots.get(path)?.place?))
    }

    /// The result if the file is sound, or else every mistake in it.
    pub fn finish<T>(mut self, result: Option<T>) -> anyhow::Result<T> {
        let problems = std::mem::take(&mut self.problems);
        if let Some(result) = result.filter(|_| problems.is_empty()) {
            return Ok(result);
        }
        let mut problems: Vec<_> = problems.into_iter().map(|p| (self.line(&p.key), p)).collect();
        problems.sort_by_key(|(line, _)| *line);
        let file = self.file.display();
        let mut report = match problems.len() {
            1 => format!("{file} has a mistake"),
            MAX_PROBLEMS => format!("{file} has many mistakes; these are the first {MAX_PROBLEMS}"),
            count => format!("{file} has {count} mistakes"),
        };
        for (line, Problem { key, cause, fix, .. }) in problems {
            let line = line.map(|line| format!(":{line}")).unwrap_or_default();
            let said =
                self.substitutions.conceal(&key, format!("{}. {fix}", cause.trim_end_matches('.')));
            let said = format!("{key}: {said}").replace(char::is_control, " ");
            write!(report, "\n{file}{line}: {said}")?;
        }
        // One of these may well be why a key seems to be missing.
        self.warnings().try_for_each(|warning| write!(report, "\n{warning}"))?;
        Err(bad_input(report))
    }
}
