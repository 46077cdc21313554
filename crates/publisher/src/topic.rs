//! Ids as levels of a topic.

/// Whether a broker may close the connection on meeting this character (MQTT 3.1.1, section 1.5.3).
pub(crate) fn is_unsendable(c: char) -> bool {
    let is_noncharacter = matches!(c, '\u{FDD0}'..='\u{FDEF}') || u32::from(c) & 0xFFFE == 0xFFFE;
    c.is_control() || is_noncharacter
}

/// Percent-encodes what would split the level, act as a wildcard or be refused.
pub(crate) fn level(id: &str) -> String {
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
