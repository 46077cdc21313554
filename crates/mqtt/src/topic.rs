//! What a topic or a name may hold, and ids as levels of a topic.

use grindgate_driver::ConfigProblem;

/// Leaves room for a machine's id and the rest in MQTT's 65,535 bytes.
const LONGEST_TEXT_BYTES: usize = 1024;

/// Whether a broker may close the connection on meeting this character (MQTT 3.1.1, section 1.5.3).
fn is_unsendable(c: char) -> bool {
    let is_noncharacter = matches!(c, '\u{FDD0}'..='\u{FDEF}') || u32::from(c) & 0xFFFE == 0xFFFE;
    c.is_control() || is_noncharacter
}

/// Why the setting `key` cannot go to a broker, if it cannot or has a `forbidden` character.
pub fn name_problem(key: &str, name: &str, forbidden: &str) -> Option<ConfigProblem> {
    if name.is_empty() || name.len() > LONGEST_TEXT_BYTES {
        let fix = format!("Give from 1 to {LONGEST_TEXT_BYTES} characters.");
        return Some(ConfigProblem::key(key, "it is empty or too long", fix));
    }
    let bad = name.chars().find(|c| is_unsendable(*c) || forbidden.contains(*c))?;
    Some(ConfigProblem::key(key, format!("MQTT does not allow {bad:?} here"), "Leave it out."))
}

/// Percent-encodes what would split the level, act as a wildcard or be refused.
pub fn level(id: &str) -> String {
    let mut level = String::with_capacity(id.len());
    for c in id.chars() {
        if is_unsendable(c) || "/+#%".contains(c) {
            level.extend(c.encode_utf8(&mut [0; 4]).bytes().map(|byte| format!("%{byte:02X}")));
        } else {
            level.push(c);
        }
    }
    level
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_id_stays_one_level_of_its_own() {
        assert_eq!(level("Schleifmaschine ä-1"), "Schleifmaschine ä-1");
        assert_eq!(level("a/+#\0\u{FFFF}"), "a%2F%2B%23%00%EF%BF%BF");
        assert_ne!(level("a%2F"), level("a/"));
    }
}
