//! The plain recording, written and read back.

use grindgate_recording::{Channel, Value, Writer, spreadsheet_safe};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::read;

#[test]
fn rows_may_carry_any_of_the_signals() {
    let mut writer = Writer::new(Vec::new(), &[Channel::Power, Channel::PartId]).unwrap();
    writer
        .write_row(-0.5, &[Value::Number(f64::from(3.5767f32)), Value::Text("=A1,7".into())])
        .unwrap();
    writer.write_row(0.1 + 0.2, &[Value::Number(1200.0), Value::Empty]).unwrap();
    writer.write_row(10.0, &[Value::Bad, Value::Text("007".into())]).unwrap();
    assert!(writer.write_row(9.0, &[Value::Empty, Value::Empty]).is_err());
    let text = String::from_utf8(writer.finish().unwrap()).unwrap();
    assert_eq!(text, "time_s,power_kw,part_id\n-0.5,3.5767,\"'=A1,7\"\n0.3,1200,\n10,NaN,007\n");
    let parts: Vec<_> = read(text).unwrap().rows.into_iter().map(|row| row.1[1].clone()).collect();
    assert_eq!(parts, [Value::Text("=A1,7".into()), Value::Empty, Value::Text("007".into())]);
}

#[test]
fn no_text_becomes_a_formula() {
    for (text, safe) in [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1+1", "a;'=1+1"),
        ("a\r\n=1", "a  =1"),
        ("6205-2RS; lot 4", "6205-2RS; lot 4"),
    ] {
        assert_eq!(spreadsheet_safe(text), safe);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7), cases: 48, ..Default::default()
    })]

    #[test]
    fn what_is_written_is_read_back(
        rows in prop::collection::vec((-1e4..1e4f64, "[A-M0-9=+;|,\" -]{0,6}[A-M0-9]"), 1..60),
    ) {
        let mut writer = Writer::new(Vec::new(), &[Channel::Power, Channel::PartId]).unwrap();
        // Padding and enclosing quotes are not part of a cell.
        let part = |text: &str| Value::Text(format!("P{}", text.replace(';', ";x")).into());
        for (n, (kw, text)) in rows.iter().enumerate() {
            writer.write_row(n as f64 / 8.0, &[Value::Number(*kw), part(text)]).unwrap();
        }
        let back = read(writer.finish().unwrap()).unwrap();
        prop_assert_eq!(back.rows.len(), rows.len());
        for ((row, power), (kw, text)) in back.rows.iter().zip(back.power()).zip(&rows) {
            prop_assert!((power - kw).abs() <= 1e-9 * kw.abs());
            prop_assert_eq!(&row.1[1], &part(text));
        }
    }
}
