//! `${NAME}`, `${NAME:-default}` and `${file:path}` in a value.
//!
//! This runs after parsing, so a secret may hold any character, and a comment may name a variable.

use std::io::Read;
use std::path::Path;

use super::key::is_within;

const MAX_FILE_BYTES: u64 = 64 * 1024;
/// One file can be named many times over, so there is a limit on them all.
const MAX_TOTAL_BYTES: usize = 4 << 20;

/// A reference as it was written, and the text that it stands for.
struct Substitution {
    /// The key path of the value that holds it.
    path: String,
    reference: String,
    text: String,
}

/// Those made in one file.
#[derive(Default)]
pub(super) struct Substitutions {
    made: Vec<Substitution>,
    bytes: usize,
}

impl Substitutions {
    /// The text with its references filled in, or a cause and a fix.
    pub(super) fn fill(
        &mut self,
        mut text: &str,
        path: &str,
        base_dir: &Path,
    ) -> Result<String, (String, String)> {
        let mut result = String::new();
        while let Some((before, after)) = text.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                result.extend([before, "${"]);
                text = after;
                continue;
            }
            let Some((name, rest)) = after.split_once('}') else {
                let fix = "Add `}`, or write `$${` to mean `${`.";
                return Err(("a `${` is not closed".into(), fix.into()));
            };
            if self.bytes > MAX_TOTAL_BYTES {
                let cause = "the file's references stand for more than 4 MiB in all";
                return Err((cause.into(), "Use them for short values only.".into()));
            }
            let found = look_up(name, base_dir)?;
            result.extend([before, &found]);
            self.bytes += path.len() + found.len();
            let reference = format!("${{{name}}}");
            self.made.push(Substitution { path: path.into(), reference, text: found });
            text = rest;
        }
        Ok(result + text)
    }

    /// Puts the references below `key` back in place of what they stood for, since any of them may
    /// be a secret.
    pub(super) fn conceal(&self, key: &str, mut message: String) -> String {
        let made = self.made.iter().filter(|m| !m.text.is_empty() && is_within(&m.path, key));
        for Substitution { reference, text, .. } in made {
            let quoted = format!("{text:?}");
            message = mark(&mark(&message, &quoted[1..quoted.len() - 1]), text);
            message = message.replace('\0', reference);
        }
        message
    }
}

/// Puts a NUL for `text` wherever it is not just some digits of a longer number, as 0 is of 1000.
fn mark(message: &str, text: &str) -> String {
    let is_digit = |c: char| c.is_ascii_digit();
    let (mut result, mut from) = (String::new(), 0);
    for (at, _) in message.match_indices(text) {
        let end = at + text.len();
        let in_number = message[..at].ends_with(is_digit) || message[end..].starts_with(is_digit);
        if !(in_number && text.chars().all(is_digit)) {
            result += &message[from..at];
            result.push('\0');
            from = end;
        }
    }
    result + &message[from..]
}

fn look_up(name: &str, base_dir: &Path) -> Result<String, (String, String)> {
    if let Some(path) = name.strip_prefix("file:") {
        let path = base_dir.join(path);
        return read_secret(&path).map_err(|error| {
            let fix = "Check that it exists and that the gateway's user may read it.";
            (format!("cannot read {}: {error}", path.display()), fix.into())
        });
    }
    let (name, default) = name.split_once(":-").map_or((name, None), |(n, d)| (n, Some(d)));
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        let fix = "Write `${NAME}`, `${NAME:-default}` or `${file:path}`, or `$${` to mean `${`.";
        return Err(("what follows `${` is not a variable's name".into(), fix.into()));
    }
    match (std::env::var(name).ok(), default) {
        (Some(value), Some(default)) if value.is_empty() => Ok(default.into()),
        (Some(value), _) => Ok(value),
        (None, Some(default)) => Ok(default.into()),
        (None, None) => Err((
            format!("the environment variable {name} is not set"),
            format!("Set it, or give a default as in `${{{name}:-default}}`."),
        )),
    }
}

fn read_secret(path: &Path) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(std::io::Error::other("it is larger than 64 KiB"));
    }
    let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
    if malformed {
        return Err(std::io::Error::other("it is not UTF-8 text"));
    }
    Ok(text.trim_end_matches(['\r', '\n']).into())
}
