//! Time in the many forms that loggers give it.

use grindgate_recording::{Channel, Options};

use crate::{assert_clean, assert_power, assert_refused, clean, name, read, read_with, table};

fn ms(time_s: f64) -> f64 {
    (time_s * 1e3).round()
}

/// A second and its milliseconds, 200 ms before the next second begins at the start.
fn split(time_s: f64) -> (f64, f64) {
    (((ms(time_s) + 800.0) / 1e3).floor(), (ms(time_s) + 800.0) % 1e3)
}

fn reversed(text: &str) -> String {
    let (header, body) = text.split_once('\n').unwrap();
    [header].into_iter().chain(body.lines().rev()).map(|line| format!("{line}\n")).collect()
}

#[test]
fn a_row_counter_is_not_the_time_while_another_column_could_be() {
    let counted = |header: &str, time: fn(f64) -> String| {
        table(header, |t, p, _, _| format!("{},{},{p}", ms(t) / 10.0, time(t)))
    };
    for text in [
        counted("Sample,X(ms) [04.03.2025 08:15:00 000 UTC],Power\n", |t| ms(t).to_string()),
        counted("Time,Uhr,Power\n", |t| format!("08:15:{t:05.2}")),
        counted("Position,x,Power\n", |t| t.to_string()),
        counted("n,logged,Power\n", |t| (1.7e12 + ms(t)).to_string()),
    ] {
        assert_eq!(read(&text).map(|read| read.channels), Ok(vec![Channel::Power]), "{text}");
        assert_power(&text, read(&text));
    }
    let in_ms = |options: &mut Options| options.channel(Channel::Time).unit = Some("ms".into());
    assert_power(
        "with a unit",
        read_with(counted("Sample,x,Power\n", |t| ms(t).to_string()), in_ms),
    );
}

#[test]
fn a_row_counter_alone_asks_for_the_rate_and_never_for_a_unit() {
    let text = table("Sample,Power\n", |t, p, _, _| format!("{},{p}", ms(t) / 10.0));
    for unit in [None, Some("ms".to_owned())] {
        let error = read_with(&text, |o| o.channel(Channel::Time).unit = unit).unwrap_err();
        assert!(
            error.cause.contains("`Sample` only counts") && !error.fix.contains("--time"),
            "{error}"
        );
    }
    assert_power("with the rate", read_with(&text, |options| options.rate_hz = Some(100.0)));
}

#[test]
fn whole_seconds_are_joined_with_their_fraction() {
    let joined = |header, row: fn(f64, f64) -> String| {
        table(header, |t, p, _, _| format!("{};{p}", row(split(t).0, split(t).1)))
    };
    for text in [
        joined("Time;ms;Power\n", |s, ms| format!("08:15:0{s};{ms}")),
        joined("Date;Time;Millitm;Power\n", |s, ms| format!("04.03.2025;08:15:0{s};{ms}")),
        joined("Time [us];Timestamp;Power\n", |s, ms| {
            format!("{};2025-03-04 08:15:0{s}", ms * 1e3)
        }),
        joined("When;Teil;Power\n", |s, ms| format!("2025/03/04 08:15:0{s};{:06}", ms * 1e3)),
        joined("sec;nanosec;Power\n", |s, ms| format!("{};{}", 1.7e9 + s, ms * 1e6)),
    ] {
        assert_power(&text, read(&text));
    }
    let counted = joined("Time;k;Power\n", |s, ms| format!("08:15:0{s};{}", ms / 10.0));
    assert_refused(read(counted), None, &["too coarse"]);
}

#[test]
fn a_finer_time_is_taken_unless_the_clock_beside_it_says_otherwise() {
    let both = |name: &str, number: fn(f64) -> f64| {
        table(&format!("Time;{name};Power\n"), |t, p, _, _| {
            format!("04.03.2025 08:15:00;{:.10};{p}", number(t))
        })
    };
    assert_power("elapsed", read(both("Elapsed [ms]", |t| 5000.0 + ms(t))));
    assert_power("days", read(both("Time_ms", |t| 45_720_343_750.0 + t / 0.0864)));
    let wrong = table("Clock,Time [ms],Power\n", |t, p, _, _| {
        format!("08:15:{:02},{},{p}", ms(t) / 10.0, ms(t))
    });
    assert_refused(read(wrong), Some(1), &["0.390 s", "39.000 s", "--time"]);
}

#[test]
fn the_interval_comes_from_the_header_where_the_rows_have_no_time() {
    for title in [
        "Sample rate,100\n",
        "# Sampling rate: 0.1 kHz\n",
        "Sampling interval,10,ms\n",
        "SampleTime[ms],10\n",
        "sample_rate_hz=100\n",
    ] {
        let bare = table(&format!("{title}Power,Flow\n"), |_, p, _, f| format!("{p},{f}"));
        assert_power(title, read(bare));
        let counted =
            table(&format!("{title}No,Power\n"), |t, p, _, _| format!("{},{p}", ms(t) / 10.0));
        assert_power(title, read(counted));
        let unitless =
            table(&format!("{title}Time,Power\n"), |t, p, _, _| format!("{},{p}", ms(t) * 1e3));
        assert_power(title, read(unitless));
    }
    for title in ["Cycle time,13.7 s\n", "Interval,10\n"] {
        let text = table(&format!("{title}Power,Flow\n"), |_, p, _, f| format!("{p},{f}"));
        assert_refused(read(text), None, &["--rate-hz"]);
    }
}

#[test]
fn a_file_with_its_newest_row_first_is_read_from_its_end() {
    let timed = |time: fn(f64) -> String| {
        reversed(&table("time,power_kw,stage,feed_mm_s\n", |t, p, s, f| {
            format!("{},{p},{s},{f}", time(t))
        }))
    };
    assert_clean("seconds", read(reversed(&clean())));
    let midnight = timed(|t| match split(t) {
        (0.0, ms) => format!("23:59:59.{ms:03}"),
        (_, ms) => format!("00:00:00.{ms:03}"),
    });
    assert_clean("across midnight", read(midnight));
    let zoned = read(timed(|t| format!("2023-11-14T22:13:{:.2}Z", 20.0 + t)));
    assert_eq!(zoned.as_ref().unwrap().start_epoch_ms, Some(1_700_000_000_000));
    assert_clean("dates", zoned);

    let coarse = timed(|t| format!("08:15:0{}", split(t).0));
    assert_refused(read(&coarse), None, &["too coarse", "--rate-hz"]);
    assert_clean("the flag that was suggested", read_with(coarse, |o| o.rate_hz = Some(100.0)));
    assert_refused(read(reversed(&clean()).replace("0.10,", "0.31,")), Some(31), &["goes forward"]);
}

/// Local times whose second changes from `before` to `after` half way.
fn across(before: &str, after: &str) -> String {
    table("time,power_kw\n", |t, p, _, _| {
        format!("{}.{:03},{p}", if split(t).0 == 0.0 { before } else { after }, split(t).1)
    })
}

#[test]
fn a_clock_change_is_read_with_the_zone_and_named_without_it() {
    let berlin = |options: &mut Options| options.time_zone = Some("Europe/Berlin".into());
    let autumn = across("2025-10-26 02:59:59", "2025-10-26 02:00:00");
    let spring = across("30.03.2025 01:59:59", "30.03.2025 03:00:00");
    for (text, epoch_ms) in [(&autumn, 1_761_440_399_800), (&spring, 1_743_296_399_800)] {
        for text in [text.clone(), reversed(text)] {
            assert_power(&text, read_with(&text, berlin));
            assert_eq!(read_with(&text, berlin).unwrap().start_epoch_ms, Some(epoch_ms));
        }
    }
    let error = read(&autumn).unwrap_err().to_string();
    assert!(
        error.contains("clock change")
            && error.contains("--time-zone")
            && !error.contains("--rate"),
        "{error}"
    );
    assert!(read(&spring).unwrap().notes[0].contains("--time-zone"));

    let tokyo = read_with(&autumn, |options| options.time_zone = Some("Asia/Tokyo".into()));
    assert_refused(tokyo, Some(22), &["goes back"]);
    let unknown = read_with(&autumn, |options| options.time_zone = Some("Berlin".into()));
    assert_refused(unknown, None, &["`Berlin` is not known"]);
    assert_refused(read(across("02:59:59", "02:00:00")), Some(22), &["with their dates"]);
}

#[test]
fn a_time_that_is_named_is_taken() {
    let text = table("time_s,Laufzeit,power_kw\n", |t, p, _, _| format!("{},{t},{p}", 2.0 * t));
    assert_power("named", read_with(text, |options| name(options, Channel::Time, "Laufzeit")));
}
