//! Finds what separates the columns of a text file.

use crate::Decimal;
use crate::line::Line;
use crate::stamp::is_value;

/// Stands for the separator of a file with one column: ASCII's unit separator, which none holds.
pub(super) const NONE: u8 = 0x1f;
/// Enough lines to outvote a footer.
const VOTERS: usize = 40;

/// The separator of the text that starts with `head`; `whole` if that is all of it.
pub(super) fn detect(head: &[u8], whole: bool, decimal: Option<Decimal>) -> u8 {
    if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', declared, b'\n', ..] = head {
        return *declared;
    }
    let mut lines: Vec<&[u8]> = head.split(|b| *b == b'\n').collect();
    if !whole && lines.len() > 1 {
        lines.pop();
    }
    // Titles stand at the top, so the last lines with a digit are the ones to judge by.
    let has_digit = |line: &&[u8]| line.iter().any(u8::is_ascii_digit);
    let body: Vec<&[u8]> = lines.iter().copied().rev().filter(has_digit).take(VOTERS).collect();

    let lone_numbers = body.iter().all(|line| is_value(&split(line, NONE).text(0)));
    if lone_numbers && !body.is_empty() {
        // `3,57` is one number, unless a header names two columns or there is no header to tell.
        let header = lines.iter().rev().map(|line| split(line, b',')).find(|line| {
            let first = line.text(0);
            !first.is_empty() && !is_value(&first) && !crate::missing::is_missing(&first)
        });
        let commas = body.iter().any(|line| line.contains(&b','));
        let pairs = header.map_or(decimal.is_none(), |header| header.cells.len() > 1);
        return if commas && pairs && decimal != Some(Decimal::Comma) { b',' } else { NONE };
    }
    // A comma comes late because it may mark decimals, and a space because it may pad.
    let splits = |separator: &u8| {
        let good = body.iter().map(|line| split(line, *separator)).filter(|line| {
            line.cells.len() > 1 && (0..line.cells.len()).any(|at| is_value(&line.text(at)))
        });
        good.count() * 2 > body.len()
    };
    let united = body.iter().filter(|line| is_value(&split(line, NONE).text(0))).count();
    match b"\t;|, ".iter().copied().find(splits) {
        Some(b' ') if united * 2 > body.len() => NONE,
        Some(separator) => separator,
        None => *b"\t;,".iter().find(|separator| head.contains(separator)).unwrap_or(&NONE),
    }
}

fn split(text: &[u8], separator: u8) -> Line {
    let mut line = Line::default();
    let mut quoted = false;
    for cell in text.split(|byte| {
        quoted ^= *byte == b'"';
        *byte == separator && !quoted
    }) {
        line.cells.push_field(cell);
    }
    line
}

/// Removes the empty cells that runs of spaces leave, and joins `[kW]` to the name before it and a
/// lone `#`, as NumPy puts before a header, to the name after it.
pub(super) fn drop_padding(line: &mut Line, spare: &mut Line) {
    spare.cells.clear();
    let mut cells = line.cells.iter().filter(|cell| !cell.is_empty()).peekable();
    let bracketed = |cell: &&[u8]| matches!(cell, [b'[' | b'(', ..]);
    while let Some(cell) = cells.next() {
        match cells.next_if(|next| cell == b"#" || (bracketed(next) && !bracketed(&cell))) {
            Some(next) => spare.cells.push_field(&[cell, b" ", next].concat()),
            None => spare.cells.push_field(cell),
        }
    }
    drop(cells);
    std::mem::swap(&mut line.cells, &mut spare.cells);
}
