//! Addresses, formats, blocks and settings. `PROPTEST_CASES` makes a fuzzer of any property.

use grindgate_driver::{Rounding, Value};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::reader::build;
use crate::address::Address;
use crate::blocks::{Limits, merge};
use crate::format::{Format, Kind, WordOrder, bits};

fn parse(text: &str) -> Address {
    Address::parse(text, 1, WordOrder::HighFirst).unwrap()
}

#[test]
fn each_type_and_order_decodes_known_registers() {
    for (address, words, number) in [
        ("holding:0", &[0xFFFE][..], 65534.0),
        ("holding:0x10:i16", &[0xFFFE], -2.0),
        ("holding:0:i16:scale=0.5", &[0xFFFE], -1.0),
        ("input:0:u32", &[0x0001, 0xE240], 123_456.0),
        ("input:0:i32:low_first", &[0x1DC0, 0xFFFE], -123_456.0),
        ("input:0:u64", &[0, 1, 0, 0], 4_294_967_296.0),
        ("input:0:i64", &[0xFFFF; 4], -1.0),
        ("input:0:f32", &[0x47F1, 0x2000], 123_456.0),
        ("input:0:f32:low_first", &[0x2000, 0x47F1], 123_456.0),
        ("input:0:f32:swap_bytes", &[0xF147, 0x0020], 123_456.0),
        ("input:0:f32:low_first:swap_bytes", &[0x0020, 0xF147], 123_456.0),
        ("input:0:f64", &[0x4009, 0x21FB, 0x5444, 0x2D18], std::f64::consts::PI),
        ("holding:0:bit3", &[0x0008], 1.0),
        ("holding:0:bit15", &[0x7FFF], 0.0),
    ] {
        assert_eq!(parse(address).format.decode(words), Value::Number(number), "{address}");
    }
    let text = Address::parse("holding:0:text3", 1, WordOrder::LowFirst).unwrap();
    assert_eq!(text.format.decode(&[0x3632, 0x3020, 0x0041]), Value::Text("620".into()));
}

#[test]
fn text_is_read_at_two_characters_a_register_or_at_one() {
    for (words, text) in [
        ([0x4137, 0x3100, 0x5858], "A71"),
        ([0x0041, 0x0037, 0x0031], "A71"),
        ([0x4100, 0x3700, 0x3100], "A71"),
        ([0x0041, 0x0000, 0x5858], "A"),
        // A PLC clears a string by its first character alone.
        ([0x0037, 0x3132, 0x0000], ""),
    ] {
        assert_eq!(parse("holding:0:text3").format.decode(&words), Value::Text(text.into()));
    }
}

#[test]
fn the_ends_of_an_integers_range_are_codes_for_no_value() {
    for (address, words, is_code) in [
        ("holding:0", &[0xFFFF][..], true),
        ("holding:0", &[0x8000], false),
        ("holding:0:i16", &[0xFFFF], false),
        ("holding:0:i16", &[0x8000], true),
        ("holding:0:i16:swap_bytes", &[0xFF7F], true),
        ("holding:0:u32", &[0x0000, 0xFFFF], false),
        ("holding:0:i32:low_first", &[0x0000, 0x8000], true),
    ] {
        let Format { kind: Kind::Number(numeric), layout } = parse(address).format else {
            panic!("{address}");
        };
        assert_eq!(layout.is_code(numeric, bits(words)), is_code, "{address} {words:x?}");
    }
}

#[test]
fn a_bad_address_is_told_what_is_wrong() {
    for (address, words) in [
        ("40101", "`holding:100`"),
        ("300001", "`input:0`"),
        ("register:1", "holding, input, coil or discrete"),
        ("holding", "0 to 65535"),
        ("holding:65536", "0 to 65535"),
        ("holding:65535:u32", "runs past"),
        ("holding:1:float", "`float` does not fit"),
        ("holding:1:bit16", "bit0 to bit15"),
        ("holding:1:u16:scale=0", "`scale=0`"),
        ("holding:1:u16:unit=256", "`unit=256`"),
        ("coil:1:f32", "no type"),
    ] {
        let problem = Address::parse(address, 1, WordOrder::HighFirst).unwrap_err();
        assert!(format!("{}. {}", problem.cause, problem.fix).contains(words), "{problem:?}");
    }
}

#[test]
fn every_mistake_in_the_settings_is_listed() {
    let settings = json!({ "endpoint": "rtu+tcp://meter:4001", "poll_ms": 0, "baud": 9600 });
    let writes = ["input:0", "holding:1:bit2", "holding:10:f32", "holding:11", "coil:1:unit=0"];
    let problems = build(settings, &["holding:x"], &writes).err().unwrap();
    let places: Vec<_> = problems.iter().map(|p| p.address.as_ref().unwrap_or(&p.key)).collect();
    let expected = [
        "poll_ms",
        "baud",
        "holding:x",
        "coil:1:unit=0",
        "input:0",
        "holding:1:bit2",
        "holding:11",
    ];
    assert_eq!(places, expected);
}

#[test]
fn endpoints_are_checked_and_a_password_in_one_is_not_repeated() {
    for good in ["tcp://meter", "tcp://[::1]:1502/", "rtu:///dev/ttyUSB0", "rtu://relative"] {
        assert!(build(json!({ "endpoint": good }), &[], &[]).is_ok(), "{good}");
    }
    for bad in ["", "meter:502", "tcp://", "tcp://m:99999", "rtu://", "tcp://me:hunter2@meter"] {
        let problems = build(json!({ "endpoint": bad }), &[], &[]).err().unwrap();
        assert_eq!(problems[0].key, "endpoint");
        assert!(!format!("{problems:?}").contains("hunter2"));
    }
}

/// Text made of an address's own pieces, mostly in their places, with noise among them.
fn near_address() -> impl Strategy<Value = String> {
    let piece = |pieces: &[&'static str]| prop_oneof![8 => select(pieces.to_vec()).prop_map(String::from), 1 => ".{0,6}", 1 => "[0-9]{1,6}"];
    let table = piece(&["holding", "input", "coil", "discrete"]);
    let number = piece(&["0", "100", "0x10", "65533", "65535", "-1"]);
    #[rustfmt::skip]
    let rest = piece(&[
        "u16", "i16", "i32", "u64", "i64", "f32", "f64", "bit15", "bit255", "text32", "text0",
        "low_first", "swap_bytes", "scale=1e308", "scale=-1e-300", "scale=nan", "unit=7", "unit=",
    ]);
    (table, number, prop::collection::vec(rest, 0..4))
        .prop_map(|(table, number, rest)| [vec![table, number], rest].concat().join(":"))
}

fn some_address() -> impl Strategy<Value = Address> {
    let table = select(vec!["coil:{}", "holding:{}", "holding:{}:f32", "input:{}:u64:unit=2"]);
    (table, prop_oneof![0..300_u16, 65_300..65_533_u16])
        .prop_map(|(text, start)| parse(&text.replace("{}", &start.to_string())))
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(502), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn any_text_is_refused_with_a_fix_or_gives_an_address_that_works(
        text in near_address(), words: [u16; 32], value in prop::num::f64::ANY,
    ) {
        match Address::parse(&text, 1, WordOrder::HighFirst) {
            Err(problem) => prop_assert!(problem.address == Some(text) && problem.fix.ends_with('.')),
            Ok(Address { format, .. }) => {
                let decoded = format.decode(&words[..format.words().into()]);
                prop_assert!(!matches!(decoded, Value::Number(number) if !number.is_finite()));
                let length = format.encode(value, Rounding::Up).map(|words| words.len());
                prop_assert!(length.is_none_or(|length| length == usize::from(format.words())));
            }
        }
    }

    #[test]
    fn what_is_written_reads_back_in_every_type_and_order(
        kind in select(vec!["i16", "i32", "i64", "f32", "f64", "u16", "u32", "u64"]),
        order in select(vec!["", ":low_first", ":swap_bytes", ":low_first:swap_bytes"]),
        value: i16,
    ) {
        let format = parse(&format!("holding:0:{kind}{order}")).format;
        let read = format.encode(value.into(), Rounding::Down).map(|words| format.decode(&words));
        let fits = value >= 0 || !kind.starts_with('u');
        prop_assert_eq!(read, fits.then_some(Value::Number(value.into())));
    }

    #[test]
    fn blocks_hold_each_address_once_and_whole_within_the_limits(
        addresses in prop::collection::vec(some_address(), 1..40), gap in 0..20_u16, registers in 4..=125_u16,
    ) {
        let all: Vec<usize> = (0..addresses.len()).collect();
        let blocks = merge(&addresses, all.clone(), Limits { gap, registers });
        let mut members: Vec<usize> = blocks.iter().flat_map(|b| b.members.clone()).collect();
        members.sort_unstable();
        prop_assert_eq!(members, all);
        for block in blocks {
            let most = if block.table.holds_bits() { 16 * registers } else { registers };
            prop_assert!(block.count <= most);
            let answer: Vec<u16> = (0..block.count).map(|at| block.start + at).collect();
            for address in block.members.iter().map(|&member| &addresses[member]) {
                prop_assert_eq!((address.unit, address.table), (block.unit, block.table));
                let words = block.words_of(address, &answer).iter().map(|&word| u32::from(word));
                prop_assert!(words.eq(address.span()));
            }
        }
    }
}
