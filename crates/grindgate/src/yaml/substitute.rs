//! `${NAME}`, `${NAME:-default}` and `${file:path}` in a value.
//!
//! This runs after parsing, so a secret may hold any character, and a comment may name a variable.

use std::io::Read;
use std::path::Path;

const MAX_FILE_BYTES: u64 = 64 * 1024;

/// A reference as it was written, and the text that it stands for.
pub(super) struct Substitution {
    /// The key path of the value that holds it.
    pub(super) path: String,
    pub(super) reference: String,
    pub(super) text: String,
}

/// The text with its references filled in and added to `made`, or a cause and a fix.
pub(super) fn substitute(
    mut text: &str,
    path: &str,
    base_dir: &Path,
    made: &mut Vec<Substitution>,
) -> Result<String, (String, String)> {
    let mut result = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            result.extend([before, "${"]);
            text = after;
            continue;
        }
        let (name, rest) = after.split_once('}').ok_or_else(|| {
            ("a `${` is not closed".to_owned(), "Add `}`, or write `$${` to mean `${`.".to_owned())
        })?;
        let found = look_up(name, base_dir)?;
        result.extend([before, &found]);
        made.push(Substitution {
            path: path.into(),
            reference: format!("${{{name}}}"),
            text: found,
        });
        text = rest;
    }
    Ok(result + text)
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
