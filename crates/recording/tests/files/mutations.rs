//! Damaged files of every format. `GRINDGATE_FUZZ_CASES` sets how many are tried.

use grindgate_recording::{Table, Value};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::formats::{lvm, trace_xml, wdq};
use crate::{clean, headers, json, read_with, saved, table, tdms};

const SPLICES: &[&str] = &[
    "\"",
    ",",
    ";",
    "\t",
    "\n",
    "\r",
    " ",
    "\0",
    ".",
    ":",
    "-",
    "+",
    "e",
    "[",
    ")",
    "µ",
    "−",
    "９",
    "\u{feff}",
    "NaN",
    "1e308",
    "99999999999999999999",
    "2147483647 days ",
    "X_Value",
    "Delta_X\t",
    "time",
    "power",
    "Z",
    "PM",
    "sep=",
];

fn originals() -> Vec<Vec<u8>> {
    let dated = table("Log\nDate;Time;Power [W];Part\n;;W;\n", |t, p, s, _| {
        format!("06.05.2024;10:00:{t:05.2}+02:00;{:.1};{s}", p * 1e3).replace(".0;", ",0;")
    });
    vec![
        clean().into_bytes(),
        format!("\u{feff}{dated}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        dated.into_bytes(),
        b"t [ms]  P [kW]\n0  1.5\n10  1.6\n20  1.7\n".to_vec(),
        b"3,5\n3,75\n1.000,5\n".to_vec(),
        lvm(&["10:00:00,0", "10:00:03,0"]).into_bytes(),
        wdq(2, &[1, 2, 3, 4, 5, 6]),
        trace_xml(0).replace("description=\"\"", "description=\"Power\"").into_bytes(),
        tdms::waveforms(),
        json::flat().into_bytes(),
        json::edge().into_bytes(),
        headers::twincat("\t").into_bytes(),
        table("tag,time,value\n", |t, p, s, _| format!("power,{t},{p}\nstage,{t},{s}"))
            .into_bytes(),
    ]
}

fn mutate(file: &mut Vec<u8>, rng: &mut ChaCha8Rng) {
    // Headers decide most, so half of the damage goes to the start.
    let reach = if rng.random() { file.len().min(200) } else { file.len() };
    let at = rng.random_range(0..=reach);
    let end = (at + rng.random_range(0..12)).min(file.len());
    match rng.random_range(0..8) {
        0 => file[at..end].iter_mut().for_each(|byte| *byte = rng.random()),
        1 => file[at..end].fill(*[0, 0xff, b'9'].choose(rng).unwrap()),
        2 => drop(file.drain(at..end)),
        3 => file.truncate(at),
        4 => drop(file.splice(at..at, file[at..end].repeat(rng.random_range(1..40)))),
        _ => drop(file.splice(at..at, SPLICES.choose(rng).unwrap().bytes())),
    }
}

#[test]
fn a_damaged_file_gives_sound_rows_or_a_sound_message() {
    let cases = std::env::var("GRINDGATE_FUZZ_CASES").map_or(1500, |cases| cases.parse().unwrap());
    let originals = originals();
    let mut accepted = 0;
    for case in 0..cases {
        let mut rng = ChaCha8Rng::seed_from_u64(case);
        let mut file = originals.choose(&mut rng).unwrap().clone();
        (0..rng.random_range(1..5)).for_each(|_| mutate(&mut file, &mut rng));
        let rate_hz = rng.random_bool(0.2).then_some(100.0);
        let outcome = std::panic::catch_unwind(|| {
            if case % 8 == 0
                && let Ok(table) = Table::read(saved(&file).path())
            {
                table.rows().for_each(|row| {
                    assert!(row.number(1).ok().flatten().is_none_or(f64::is_finite))
                });
            }
            read_with(&file, |options| options.rate_hz = rate_hz)
        });
        match outcome.unwrap_or_else(|_| panic!("case {case}: {}", file.escape_ascii())) {
            Ok(read) => {
                let finite = |value: &Value| !matches!(value, Value::Number(n) if !n.is_finite());
                let (times, mut values) = (read.times(), read.rows.iter().flat_map(|row| &row.1));
                assert!(times[0] >= 0.0 && times.is_sorted() && values.all(finite), "case {case}");
                accepted += 1;
            }
            Err(error) => {
                let clean = !error.to_string().contains(char::is_control);
                assert!(clean && error.fix.ends_with('.'), "case {case}: {error:?}");
            }
        }
    }
    assert!((cases / 10..cases * 9 / 10).contains(&accepted), "{accepted} of {cases} were read");
}
