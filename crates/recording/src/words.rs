//! Names without their spelling.

/// The ASCII form of a full-width character, as East Asian keyboards type them.
pub(crate) fn narrow(c: char) -> char {
    match c {
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xfee0).unwrap_or(c),
        _ => c,
    }
}

/// The lower-case words of a name.
pub(crate) fn words(text: &str) -> Vec<String> {
    let mut folded = String::new();
    for c in text.chars().map(narrow).flat_map(char::to_lowercase) {
        match c {
            'µ' | 'μ' => folded.push('u'),
            '²' => folded.push('2'),
            '¹' => folded.push('1'),
            '%' => folded.push_str(" pct "),
            c if c.is_alphanumeric() => folded.push(c),
            _ => folded.push(' '),
        }
    }
    folded.split_whitespace().map(str::to_owned).collect()
}

/// A name without its letter case, spaces and punctuation.
pub(crate) fn compact(text: &str) -> String {
    words(text).concat()
}
