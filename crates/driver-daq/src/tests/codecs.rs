use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value as Json, json};

use super::{plan, seeded, sync_bit_scan};
use crate::codec::sync_bit::DOUBTED_SCANS;
use crate::codec::words::SLIPPED_READS;
use crate::codec::{Broken, Decoder, Event, decoder};
use crate::pipeline::{Carried, Pipeline};

const CHANNELS: [&str; 4] = ["0", "1", "2", "3"];

fn open(model: &str, addresses: &[&str]) -> Box<dyn Decoder> {
    decoder(&plan(json!({ "model": model }), addresses).device)
}

/// Feeds the bytes in reads of these lengths, over and over.
fn feed(decoder: &mut dyn Decoder, mut bytes: &[u8], lengths: &[usize]) -> Vec<Event> {
    let mut events = Vec::new();
    for &length in lengths.iter().cycle() {
        let (read, rest) = bytes.split_at(length.min(bytes.len()));
        decoder.push(read, &mut events).unwrap();
        bytes = rest;
        if bytes.is_empty() {
            break;
        }
    }
    events
}

fn decode(model: &str, addresses: &[&str], bytes: &[u8]) -> Vec<Event> {
    feed(open(model, addresses).as_mut(), bytes, &[usize::MAX])
}

fn scan(values: &[f64]) -> Event {
    Event::Scan { values: values.into(), stamp_s: None }
}

#[test]
fn the_current_family_decodes_its_documented_bytes() {
    let events = decode("di-2108", &["0"], &[0x00, 0x40, 0x00, 0xC0, 0xFF, 0x7F]);
    assert_eq!(events, [scan(&[5.0]), scan(&[-5.0]), scan(&[9.99969482421875])]);
    assert_eq!(decode("di-1100", &["0"], &[0x03, 0x40]), [scan(&[5.0])]);
}

#[test]
fn the_di_155_decodes_its_documented_bytes() {
    let bytes = [0x00, 0x81, 0x01, 0x41, 0x01, 0x01, 0x00, 0xC1, 0xFF, 0xFF, 0x01, 0x81, 0x00];
    let expected = [scan(&[0.0, -5.0, -10.0]), scan(&[5.0, 9.998779296875, 0.0])];
    assert_eq!(decode("di-155", &CHANNELS[..3], &bytes), expected);
}

#[test]
fn digital_inputs_in_the_spare_bits_do_not_reach_the_value() {
    for (model, low) in [("di-145", 0x06), ("di-149", 0x06), ("di-158u", 0x06), ("di-148u", 0x1E)] {
        assert_eq!(decode(model, &["0"], &[low, 0xC1, 0x00]), [scan(&[5.0])], "{model}");
    }
}

#[test]
fn the_overflow_mark_counts_only_with_silence_after_it() {
    let mut decoder = open("di-2108", &["0"]);
    assert_eq!(feed(decoder.as_mut(), b"stop 01", &[7]), []);
    assert_eq!(decoder.on_silence(), Err(Broken::Overflowed));
    assert_eq!(feed(decoder.as_mut(), b"!", &[1]).len(), 4);
    assert_eq!(decoder.on_silence(), Ok(()));
}

#[test]
fn text_lines_may_use_any_common_separator_and_line_end() {
    for line in ["1.5,-2\n", "1.5, -2\r\n", "1,5;-2\r", "1.5\t-2e0\n", "  1.5   -2 \n"] {
        let events = decode("text", &["1", "0"], format!("5,7\n# note\n\n{line}").as_bytes());
        assert_eq!(events, [scan(&[-2.0, 1.5])], "{line:?}");
    }
    for line in ["t=3,power=1.5\n", "t:3 power:1.5\n", "t: 3 power: 1.5\n", "t = 3; power = 1,5\n"]
    {
        assert_eq!(decode("text", &["power"], format!("\n{line}").as_bytes()), [scan(&[1.5])]);
    }
}

#[test]
fn a_damaged_line_is_lost_and_does_not_shift_the_columns() {
    let long = "1,".repeat(5000);
    let damaged: [&[u8]; 5] = [b"1.52.5", b"1.5,2.51.5,2.5", b"a,b", b"\xFF1,2", long.as_bytes()];
    for line in damaged {
        let events = decode("text", &["1"], &[b"\n1,2\n", line, b"\n3,4\n"].concat());
        assert_eq!(events, [scan(&[2.0]), Event::Lost(1), scan(&[4.0])]);
    }
}

fn lengths() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(1..40_usize, 1..20)
}

/// Scans in which every code differs, so that each can be told from all others.
fn sync_bit_stream(entries: usize, scans: usize, salt: u16) -> (Vec<u8>, Vec<Event>) {
    let (mut bytes, mut events) = (Vec::new(), Vec::new());
    for index in 0..scans {
        let code = |entry: usize| (((index * 4 + entry) * 37) as u16 + salt) % 16384;
        let codes: Vec<u16> = (0..entries).map(code).collect();
        bytes.extend(sync_bit_scan(&codes));
        let volts = codes.iter().map(|&code| f64::from(code) / 819.2 - 10.0);
        events.push(scan(&volts.map(|v| (v * 819.2).round() * 10.0 / 8192.0).collect::<Vec<_>>()));
    }
    bytes.push(0);
    (bytes, events)
}

fn any_settings() -> impl Strategy<Value = Json> {
    let cell = json!({ "0": { "cell": "4-20mA", "shunt_ohm": 250, "full_scale_kw": 7.5 } });
    prop::sample::select(vec![
        json!({ "model": "di-2108" }),
        json!({ "model": "di-1100", "rate_hz": 100, "channels": cell }),
        json!({ "model": "di-155" }),
        json!({ "model": "di-148u", "rate_hz": 20 }),
        json!({ "model": "text" }),
        json!({ "model": "text", "rate_hz": 50, "channels": cell }),
        json!({ "model": "text", "time": { "column": "1", "unit": "ms" } }),
        json!({ "model": "text", "rate_hz": 50, "time": { "column": "t", "unit": "s" } }),
    ])
}

/// Raw noise, and noise made of the pieces that the decoders look for.
fn any_read() -> impl Strategy<Value = Vec<u8>> {
    let pieces: Vec<&[u8]> = vec![
        b"\n",
        b"\r\n",
        b",",
        b";",
        b" ",
        b"t=",
        b":",
        b"1",
        b"25",
        b"-",
        b".",
        b"1e308",
        b"nan",
        b"#",
        b"stop 01",
        b"\x00\x81",
        b"\x01\x41",
        b"\xFF",
        b"3,4\n",
        b"1e308,2\n",
        b"7 t=9\n",
    ];
    prop_oneof![
        prop::collection::vec(any::<u8>(), 1..64),
        prop::collection::vec(prop::sample::select(pieces), 1..32).prop_map(|p| p.concat()),
    ]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn words_decode_the_same_however_they_are_split(
        words in prop::collection::vec(any::<[i16; 2]>(), 1..8), lengths in lengths(),
    ) {
        let bytes: Vec<u8> = words.as_flattened().iter().flat_map(|w| w.to_le_bytes()).collect();
        let volts = |word: i16| f64::from(word) * 10.0 / 32768.0;
        let expected: Vec<_> = words.iter().map(|pair| scan(&pair.map(volts))).collect();
        prop_assert_eq!(feed(open("di-2108", &["0", "1"]).as_mut(), &bytes, &lengths), expected);
    }

    #[test]
    fn after_lost_or_added_bytes_no_word_is_given_out_of_step(
        channels in 1..=4_usize, length in 1..32_usize, at in 0..20_usize, fill: u8,
    ) {
        // Losing or adding whole scans puts nothing out of step.
        let length = length + usize::from(length % (2 * channels.next_power_of_two()) == 0);
        let mut decoder = open("di-2108", &CHANNELS[..channels]);
        let mut events = Vec::new();
        for _ in 0..at {
            decoder.push(&[fill; 16], &mut events).unwrap();
        }
        let before = events.len();
        decoder.push(&vec![fill; length], &mut events).unwrap();
        let verdict = (1..SLIPPED_READS).try_for_each(|_| decoder.push(&[fill; 16], &mut events));
        prop_assert_eq!((verdict, events.len()), (Err(Broken::Slipped), before));
    }

    #[test]
    fn sync_bit_scans_decode_the_same_however_they_are_split(
        entries in 1..=4_usize, salt in 0..16384_u16, lengths in lengths(),
    ) {
        let (bytes, expected) = sync_bit_stream(entries, 40, salt);
        let mut decoder = open("di-155", &CHANNELS[..entries]);
        prop_assert_eq!(feed(decoder.as_mut(), &bytes, &lengths), expected);
    }

    #[test]
    fn a_lost_byte_costs_a_few_sync_bit_scans_and_the_rest_keep_their_place_in_time(
        entries in 1..=4_usize, salt in 0..16384_u16, at: Index, lengths in lengths(),
    ) {
        let (mut bytes, expected) = sync_bit_stream(entries, 40, salt);
        bytes.remove(2 * entries + at.index(2 * entries * 30));
        let (mut place, mut lost) = (0, 0);
        for event in feed(open("di-155", &CHANNELS[..entries]).as_mut(), &bytes, &lengths) {
            if let Event::Lost(count) = event {
                (place, lost) = (place + count as usize, lost + count);
            } else {
                prop_assert_eq!(&event, &expected[place]);
                place += 1;
            }
        }
        prop_assert_eq!(place, 40);
        prop_assert!((1..=2 + u64::from(DOUBTED_SCANS)).contains(&lost));
    }

    #[test]
    fn sync_bit_framing_recovers_within_a_few_scans_of_garbage(
        entries in 1..=4_usize, at: Index, lengths in lengths(),
        garbage in prop::collection::vec(any::<u8>(), 1..200),
    ) {
        let (mut bytes, expected) = sync_bit_stream(entries, 40, 0);
        let at = at.index(2 * entries * 30);
        bytes.splice(at..at, garbage);
        let events = feed(open("di-155", &CHANNELS[..entries]).as_mut(), &bytes, &lengths);
        let hit = at / (2 * entries);
        prop_assert!(events.starts_with(&expected[..hit.saturating_sub(1)]));
        prop_assert!(events.ends_with(&expected[hit + 1 + DOUBTED_SCANS as usize..]));
    }

    #[test]
    fn text_recovers_within_two_lines_of_lost_or_garbage_bytes_however_it_is_split(
        rows in prop::collection::vec([-1e6..1e6, -1e6..1e6], 20), at: Index, lost in 0..5_usize,
        garbage in prop::collection::vec(any::<u8>(), 0..50), lengths in lengths(),
    ) {
        let lines: Vec<String> = rows.iter().map(|[a, b]| format!("{a},{b}\r\n")).collect();
        let mut bytes = format!("\n{}", lines.concat()).into_bytes();
        let start = 1 + lines[..8].concat().len() + at.index(lines[8].len());
        bytes.splice(start..start + lost, garbage);
        let expected: Vec<_> = rows.iter().map(|row| scan(row)).collect();
        let events = feed(open("text", &["0", "1"]).as_mut(), &bytes, &lengths);
        prop_assert!(events.starts_with(&expected[..8]) && events.ends_with(&expected[11..]));
    }

    #[test]
    fn any_bytes_at_any_times_give_finite_samples_in_order(
        settings in any_settings(), channels in 1..=3_usize,
        reads in prop::collection::vec((any_read(), prop_oneof![0.0..0.02, 0.0..3.0]), 1..30),
    ) {
        let mut pipeline = Pipeline::new(&plan(settings, &CHANNELS[..channels]), Carried::default());
        let (mut now_s, mut until_s) = (1.0, 0.0);
        for (bytes, wait_s) in reads {
            now_s += wait_s;
            let Ok(batch) = pipeline.push(&bytes, now_s) else { break };
            let Some(batch) = batch else { continue };
            for series in &batch.series {
                let mut last_s = until_s;
                for sample in series {
                    prop_assert!((last_s..=batch.complete_until_s).contains(&sample.time_s));
                    last_s = sample.time_s;
                    if let grindgate_driver::Value::Number(number) = sample.value {
                        prop_assert!(number.is_finite());
                    }
                }
            }
            prop_assert!((until_s..=now_s + 0.2).contains(&batch.complete_until_s));
            until_s = batch.complete_until_s;
        }
    }
}
