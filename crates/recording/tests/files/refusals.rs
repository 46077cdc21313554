//! Files that could only be misread.

use grindgate_recording::Channel;

use crate::{assert_refused, clean, gzip, read, read_with, table};

#[test]
fn a_bad_cell_is_named_with_its_line_whatever_the_line_ends() {
    for end in ["\n", "\r\n", "\r"] {
        let text = clean().replace("0.20,4.250", "\n0.20,4.2S").replace('\n', end);
        assert_refused(read(text), Some(23), &["`4.2S`", "`power_kw`"]);
    }
    assert_refused(read(clean().replace("0.00,3", "ca. 0,3")), Some(2), &["`ca. 0`"]);
    assert_refused(read(clean().replace("0.20,4.250", "0.20,4.25 mm")), Some(22), &["`4.25 mm`"]);
}

#[test]
fn time_that_cannot_be_right_is_refused() {
    let timed =
        |time: fn(f64) -> String| table("time,power_kw\n", |t, p, _, _| format!("{},{p}", time(t)));
    assert_refused(read(clean().replace("0.30,", "0.03,")), Some(32), &["goes back", "line 31"]);
    assert_refused(read(timed(|t| format!("{:.0}", t * 1e3))), None, &["no unit", "--time-unit"]);
    assert_refused(read(timed(|t| format!("{}", 45_000.0 + t / 86_400.0))), None, &["--time-unit"]);
    assert_refused(
        read(timed(|t| format!("08:00:{:02.0}", t * 5.0))),
        None,
        &["coarse", "--rate-hz"],
    );
    assert_refused(read("power_kw\n1.5\n1.6\n"), None, &["--rate-hz"]);
    assert_refused(
        read_with(clean(), |o| o.rate_hz = Some(f64::NAN)),
        None,
        &["not a sample rate"],
    );
}

#[test]
fn commas_that_could_mean_two_things_are_refused() {
    let rated = |text: &str| read_with(text, |options| options.rate_hz = Some(100.0));
    assert_refused(rated("power_kw\n3,576\n3,580\n"), Some(2), &["`3,576`", "--decimal"]);
    assert_refused(rated("3,5\n3,6\n"), None, &["--decimal"]);
    assert_refused(read(clean().replace('.', ",")), Some(2), &["7 cells", "semicolons"]);
    let mixed = clean().replace(',', ";").replace("0.20;4.250", "0.20;4,25");
    assert_refused(read(mixed), Some(22), &["another decimal mark"]);
    let slip = "time_s;power_kw\n0.0;3.5\n0.1;3.6\n0.2;3,625\n";
    assert_refused(read(slip), Some(4), &["another decimal mark"]);
}

#[test]
fn a_column_that_is_missing_doubtful_or_in_the_wrong_unit_is_refused() {
    let named = |header: &str| table(header, |t, p, _, f| format!("{t},{p},{f}"));
    assert_refused(read(named("time_s,ch1,ch2\n")), Some(1), &["--power", "`ch1`", "`ch2`"]);
    assert_refused(read(named("time_s,Power [W],Power [kW]\n")), Some(1), &["any of", "--power"]);
    assert_refused(read(named("time_s,Power [V],feed_mm_s\n")), Some(1), &["`V`", "--power-scale"]);
    assert_refused(read(named("time_s,power_kw,feed_mm_rev\n")), Some(1), &["--feed-scale"]);
    let watts = table("time_s,power\n", |t, p, _, _| format!("{t},{}", p * 1e3));
    assert_refused(read(watts), None, &["--power-unit"]);
    let misspelt =
        read_with(clean(), |o| o.channel(Channel::Feed).column = Some("fed_mm_s".into()));
    assert_refused(misspelt, Some(1), &["Did you mean `feed_mm_s`?"]);
}

#[test]
fn cells_that_may_have_slipped_a_column_are_refused() {
    let spaced = table("time_s spindle current power\n", |t, p, _, f| format!("{t} {f} {p}"));
    assert_refused(read(spaced), Some(2), &["3 cells", "4 columns", "Spaces"]);
    let remarked =
        table("time_ms,power_kw,remark\n", |t, p, _, _| format!("{:.0},{p},ok", t * 1e3));
    assert_refused(read(remarked.replace("200,4.25", "200,4,25")), Some(22), &["4 cells"]);
    assert_refused(read(remarked.replace('.', ",")), Some(2), &["4 cells"]);
}

#[test]
fn a_bad_first_sample_or_a_second_unit_is_not_taken_for_a_caption() {
    let bare = read_with("power_kw\nabout 3.5\n3.6\n3.7\n", |o| o.rate_hz = Some(10.0));
    assert_refused(bare, Some(2), &["`about 3.5`"]);
    assert_refused(read("time_s,power_kw\ns,W\n0,3.6\n0.1,3.7\n"), Some(1), &["also said", "`W`"]);
}

#[test]
fn a_stray_quote_cannot_swallow_rows() {
    let open = clean().replace("0.10,3.875,idle", "0.10,3.875,\"idle");
    assert_refused(read(&open), Some(12), &["never closed"]);
    let closed = open.replace("0.30,3.750,roughing", "0.30,3.750,roughing\"");
    assert_refused(read(closed), Some(12), &["runs on"]);
}

#[test]
fn files_past_the_limits_are_refused() {
    assert_refused(read(clean() + &"1".repeat(2 << 20)), Some(42), &["1 MiB"]);
    assert_refused(read("1.5,".repeat(2000) + "\n"), Some(1), &["1024 columns"]);
}

#[test]
fn files_that_hold_no_table_are_refused_as_what_they_are() {
    let noise: Vec<u8> = (0..=255).collect();
    for (bytes, word) in [
        (&b""[..], "empty"),
        (b"time_s,power_kw\n", "no rows"),
        (b"\x1f\x8b\x08", "gunzip"),
        (b"\xd0\xcf\x11\xe0\xa1", ".xls"),
        (b"PK\x03\x04 and no more", "not a sound .xlsx"),
        (b"PAR1\x15\x04", "read_parquet"),
        (b"MATLAB 5.0 MAT-file", "writetable"),
        (b"<?xml version=\"1.0\"?><Workbook/>", "not a SINUMERIK trace"),
        (&noise, "neither text"),
    ] {
        assert_refused(read(bytes), None, &[word]);
    }
}

#[test]
fn a_message_cannot_steer_the_terminal() {
    let error = read(clean().replace("0.20,4.250", "0.20,\x1b[2J")).unwrap_err().to_string();
    assert!(error.contains(r"\u{1b}[2J") && !error.contains('\x1b'), "{error}");
}

#[test]
fn an_override_that_may_be_a_ratio_is_not_read_as_percent() {
    let named = |name: &str, value: f64| {
        read(table(&format!("time_s,power_kw,{name}\n"), |t, p, _, _| format!("{t},{p},{value}")))
    };
    assert_refused(named("override", 1.2), Some(1), &["at most 1.2", "`override [ratio]`"]);
    for (name, value) in [("override [ratio]", 1.2), ("override [%]", 1.2), ("override", 120.0)] {
        assert!(named(name, value).is_ok(), "{name}");
    }
}

#[test]
fn the_column_of_time_is_not_taken_for_a_signal() {
    let first = read_with(clean(), |o| o.channel(Channel::Power).column = Some("1".into()));
    assert_refused(first, Some(1), &["is the time, not the power", "2 `power_kw`"]);
}

#[test]
fn a_gzip_file_that_is_cut_short_or_grows_without_end_is_refused() {
    let packed = gzip(clean());
    assert_refused(read(&packed[..packed.len() - 20]), None, &["cut short"]);
    let bomb = [gzip(clean()), gzip(format!("#{}\n", "x".repeat(1 << 19))).repeat(200)].concat();
    assert_refused(read(bomb), None, &["250 times its size"]);
}
