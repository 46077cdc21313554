//! A column that says whether the value beside it can be trusted.

use crate::line::{Line, text_of};
use crate::number;
use crate::sheet::Sheet;

/// Flags that are 1 for a good value and 0 for a bad one.
const FLAG_NAMES: [&str; 4] = ["validity", "valid", "good", "q"];
const QUALITY_NAMES: [&str; 3] = ["quality", "qualitycode", "statuscode"];
/// In a long table it is the value's. In a wide one it may be the machine's.
const STATUS_NAME: &str = "status";
/// OPC Classic's good qualities. Its bad ones are under 64.
const CLASSIC_GOOD: std::ops::Range<f64> = 128.0..256.0;
const CLASSIC_UNCERTAIN: f64 = 64.0;
/// OPC UA's bad codes have their top bit set, and its good one is 0.
const UA_BAD: f64 = 2_147_483_648.0;
const BAD_WORDS: [&str; 4] = ["bad", "invalid", "false", "0x8"];

#[derive(Clone, Copy)]
pub(crate) struct Quality {
    pub(crate) index: usize,
    /// A number below this is bad.
    least: f64,
}

impl Quality {
    /// This column, if it is one of qualities.
    pub(crate) fn at(sheet: &Sheet, index: usize, in_long_table: bool) -> Option<Self> {
        let heading = sheet.headings.get(index)?;
        let is = |names: &[&str]| {
            let last = heading.words().last().filter(|last| last.len() > 1);
            names
                .iter()
                .any(|name| *name == heading.stem() || last.is_some_and(|last| last == name))
        };
        let is_flag =
            is(&FLAG_NAMES) && sheet.numbers(index).all(|flag| flag <= 2.0 && flag.fract() == 0.0);
        let least = match sheet.numbers(index).any(|code| CLASSIC_GOOD.contains(&code)) {
            _ if is_flag => 1.0,
            true => CLASSIC_UNCERTAIN,
            false => 0.0,
        };
        // In a wide table, `Q` may well be reactive power.
        let is_named = is(&QUALITY_NAMES) || (is_flag && (in_long_table || heading.stem() != "q"));
        (is_named || (in_long_table && is(&[STATUS_NAME, "q"]))).then_some(Self { index, least })
    }

    fn is_bad(self, line: &Line) -> bool {
        let cell = line.cell(self.index);
        match number::plain(cell, None) {
            Some(code) => !(self.least..UA_BAD).contains(&code),
            None => {
                let text = text_of(cell).to_lowercase();
                BAD_WORDS.iter().any(|word| text.starts_with(word))
            }
        }
    }
}

/// A row's cell, or a mark for "no value" if its quality is bad.
#[inline(always)]
pub(crate) fn vetted(line: &Line, column: usize, quality: Option<Quality>) -> &[u8] {
    let cell = line.cell(column);
    match quality {
        Some(quality) if !cell.is_empty() && quality.is_bad(line) => b"Bad",
        _ => cell,
    }
}
