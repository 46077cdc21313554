//! Makes a program's own words fit for a log or a page.

use std::collections::BTreeMap;

use grindgate_driver::Secret;

const MOST_CHARACTERS: usize = 300;
/// Hiding values as short as `1` or `true` would garble every message.
const SHORTEST_SECRET_BYTES: usize = 6;

#[derive(Clone, Default)]
pub(crate) struct Quoter {
    /// Each line of each variable, longest first, with the variable's name.
    hidden: Vec<(String, String)>,
}

impl Quoter {
    /// Any of a program's variables may be a password, which it may well print in an error.
    pub(crate) fn hiding(env: &BTreeMap<String, Secret>) -> Self {
        let mut hidden = Vec::new();
        for (name, value) in env {
            let lines = value.expose().lines().filter(|line| line.len() >= SHORTEST_SECRET_BYTES);
            hidden.extend(lines.map(|line| (line.to_owned(), format!("${{{name}}}"))));
        }
        hidden.sort_by_key(|(text, _)| std::cmp::Reverse(text.len()));
        Self { hidden }
    }

    /// One short line, without secrets or control characters.
    pub(crate) fn quote(&self, bytes: &[u8]) -> String {
        let mut text = String::from_utf8_lossy(bytes).into_owned();
        for (secret, name) in &self.hidden {
            text = text.replace(secret, name);
        }
        let mut plain = text.trim_end().chars().map(|c| if c.is_control() { ' ' } else { c });
        let mut quoted: String = plain.by_ref().take(MOST_CHARACTERS).collect();
        quoted.extend(plain.next().map(|_| '…'));
        quoted
    }
}
