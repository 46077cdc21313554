//! Addresses, formats, messages and settings.

use grindgate_driver::Value;
use grindgate_driver::poll::Garbled;
use serde_json::json;

use super::reader::build;
use super::seeds::mutate_seeds;
use crate::address::Address;
use crate::pdu::{self, Area, Item, Reply};
use crate::{fuzz, iso};

fn parse(text: &str) -> Address {
    Address::parse(text).unwrap()
}

#[test]
fn the_three_spellings_mean_the_same() {
    for (area, start, spellings) in [
        (
            Area::Block(3),
            4,
            &["DB3,REAL4", "DB3,R4", "DB3.R4", "DB3.DBD4:real", "%db3.dbd 4 : REAL"][..],
        ),
        (Area::Block(3), 8, &["DB3,INT8", "DB3.I8", "DB3.DBW8:int"]),
        (Area::Block(3), 8, &["DB3,WORD8", "DB3.W8", "DB3.DBW8"]),
        (Area::Block(3), 8, &["DB3,DINT8", "DB3.DI8", "DB3.DBD8:dint"]),
        (Area::Block(3), 8, &["DB3,LREAL8", "DB3.LR8", "DB3.DBB8:lreal"]),
        (Area::Block(21), 6, &["DB21,X6.2", "DB21.X6.2", "DB21.DBX6.2", "DB21.DBX6.2:bool"]),
        (
            Area::Block(2),
            7,
            &["DB2,S7.10", "DB2.S7.10", "DB2.DBB7:string10", "DB2.DBB7:STRING[10]"],
        ),
        (Area::Block(1), 2, &["DB1,RDINT2", "DB1,DINT2:low_first:swap_bytes"]),
        (Area::Block(1), 20, &["VW20", "DB1,W20"]),
        (Area::Flags, 38, &["MR38", "MK0.R38", "MD38:real"]),
        (Area::Flags, 3, &["M3.2", "%M3.2", "MX3.2", "MK0.X3.2"]),
        (Area::Inputs, 10, &["II10", "EI10", "PE0.I10", "IW10:int"]),
        (Area::Outputs, 2, &["Q2.1", "A2.1", "PA0.X2.1"]),
        (Area::Periphery, 256, &["PIW256", "PEW256"]),
    ] {
        let format = parse(spellings[0]).format;
        for text in spellings {
            assert_eq!(parse(text), Address { area, start, format }, "{text}");
        }
    }
}

#[test]
fn each_type_and_order_decodes_known_bytes() {
    for (address, bytes, number) in [
        ("MB0", &[0xFE][..], 254.0),
        ("MB0:sint", &[0xFE], -2.0),
        ("MW0", &[0xFF, 0xFE], 65534.0),
        ("MI0:scale=0.5", &[0xFF, 0xFE], -1.0),
        ("MRW0", &[0x58, 0x02], 600.0),
        ("MD0", &[0, 1, 0xE2, 0x40], 123_456.0),
        ("MDI0:low_first", &[0x1D, 0xC0, 0xFF, 0xFE], -123_456.0),
        ("MR0", &[0x47, 0xF1, 0x20, 0], 123_456.0),
        ("MR0:swap_bytes", &[0xF1, 0x47, 0, 0x20], 123_456.0),
        ("DB1,LINT0", &[0xFF; 8], -1.0),
        ("DB1,LREAL0", &[0x40, 0x09, 0x21, 0xFB, 0x54, 0x44, 0x2D, 0x18], std::f64::consts::PI),
        ("M0.3", &[0x08], 1.0),
        ("M0.7", &[0x7F], 0.0),
    ] {
        let format = parse(address).format;
        assert_eq!(
            (format.bytes(), format.decode(bytes)),
            (bytes.len(), Ok(Value::Number(number)))
        );
    }
    for (address, bytes, text) in [
        ("DB1,S0.4", &b"\x04\x02A7xx"[..], Ok("A7")),
        ("DB1,S0.4", b"\x04\x03\xD8 8x", Ok("Ø 8")),
        ("DB1,S0.4", b"\0\0\0\0\0\0", Ok("")),
        ("DB1,C0.4", b"A7  ", Ok("A7")),
        ("DB1,WSTRING0.2", b"\0\x02\0\x01\x03\xC4\0x", Ok("τ")),
        ("DB1,S0.4", b"\x14\x09ABCD", Err("longer than 4")),
        ("DB1,S0.4", b"\x02A7xxx", Err("no string starts there")),
    ] {
        match (parse(address).format.decode(bytes), text) {
            (Err(why), Err(words)) => assert!(why.contains(words), "{why}"),
            (read, text) => assert_eq!(read, Ok(Value::Text(text.unwrap().into()))),
        }
    }
}

#[test]
fn a_bad_address_is_told_what_is_wrong() {
    for (address, words) in [
        ("DB3.DBD4", "Add `:real`"),
        ("DB3.DBW4:real", "`DBW` does not hold a REAL"),
        ("DB3,INT4:word", "`INT` does not hold a WORD"),
        ("DB3.DBB4:bool", "`DBB` does not hold a BOOL"),
        ("DB3,FLOAT4", "`FLOAT` is not a type"),
        ("DB3.DBX4", "`.0` to `.7`"),
        ("M3.8", "`.0` to `.7`"),
        ("DB3,S4", "needs its length"),
        ("DB3,REAL4.10", "Name one value"),
        ("DB0,B0", "not an S7 address"),
        ("\"Wheel\".Load", "A symbol's name"),
        ("/Channel/State/actFeedRate", "NCK variables"),
        ("DB3,REAL2097150", "too high"),
        ("M0.1:swap_bytes", "`swap_bytes` does not fit"),
    ] {
        let problem = Address::parse(address).unwrap_err();
        assert!(problem.to_string().contains(words), "{problem:?}");
    }
}

#[test]
fn every_mistake_in_the_settings_is_listed() {
    let settings = json!({ "endpoint": "plc:x", "poll_ms": 0, "slot": 32, "remote_tsap": "302" });
    let writes = ["I0.0", "DB1,S0.4", "DB2,R0", "DB2.DBX3.7", "DB2,X4.0", "DB2,X4.1"];
    let problems = build(settings, &["DB1"], &writes).err().unwrap();
    let places: Vec<_> = problems.iter().map(|p| p.address.as_ref().unwrap_or(&p.key)).collect();
    let keys = ["endpoint", "poll_ms", "slot", "remote_tsap", "remote_tsap"];
    assert_eq!(places, [&keys[..], &["DB1", "I0.0", "DB1,S0.4", "DB2.DBX3.7"]].concat());
}

#[test]
fn check_can_tell_what_a_write_address_would_hold() {
    let driver = build(json!({ "endpoint": "plc" }), &[], &["DB1,B0"]).unwrap();
    assert_eq!(driver.would_store(0, 1.6), Some(Ok(2.0)));
    assert!(driver.would_store(0, 32767.0).unwrap().unwrap_err().contains("`DB1,B0`"));
}

#[test]
fn an_answer_may_count_in_bits_or_bytes_and_is_believed_only_at_the_lengths_asked_for() {
    let items =
        |lengths: [usize; 4]| lengths.map(|bytes| Item { area: Area::Flags, start: 0, bytes });
    #[rustfmt::skip]
    let message = [
        0x32, 3, 0, 0, 0, 9, 0, 2, 0, 23, 0, 0, 4, 4,
        0xFF, 4, 0, 8, 1, 0,
        0x0A, 0, 0, 4,
        0xFF, 7, 0, 4, 2, 2, 2, 2,
        0xFF, 9, 0, 1, 3,
    ];
    assert!(Reply::parse(&message, 8).unwrap().is_none());
    let reply = Reply::parse(&message, 9).unwrap().unwrap();
    let expected = vec![Ok(&[1][..]), Err(0x0A), Ok(&[2; 4]), Ok(&[3])];
    assert_eq!(reply.read(items([1, 2, 4, 1]).into_iter()), Ok(expected));
    assert!(reply.read(items([1, 2, 2, 1]).into_iter()).is_err());
    assert_eq!(Reply::parse(&message[..36], 9).err(), Some(Garbled("it is cut short")));
}

#[test]
fn a_read_is_framed_as_other_clients_frame_it() {
    let (mut message, mut frame) = (Vec::new(), Vec::new());
    pdu::read(
        0x0500,
        [Item { area: Area::Block(3), start: 4, bytes: 2 }].into_iter(),
        &mut message,
    );
    iso::frame(&message, 1021, &mut frame);
    let header = [3, 0, 0, 31, 2, 0xF0, 0x80, 0x32, 1, 0, 0, 5, 0, 0, 14, 0, 0, 4, 1];
    assert_eq!(frame, [&header[..], &[0x12, 10, 0x10, 2, 0, 2, 0, 3, 0x84, 0, 0, 32]].concat());
}

#[test]
fn the_fuzzers_seeds_hold_when_cut_short_or_changed_in_any_byte() {
    mutate_seeds("s7-addresses", fuzz::addresses);
    mutate_seeds("s7-replies", fuzz::replies);
}
