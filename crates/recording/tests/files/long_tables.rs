//! Tables with a row for each tag and value.

use grindgate_recording::{Channel, Options, Value};
use rand::SeedableRng;
use rand::seq::SliceRandom;

use crate::{assert_clean_when_held, assert_power, assert_refused, name, read, read_with, samples};

/// Time, tag and value: the power, a coolant pressure out of step with it, and each change of the
/// stage and the feed.
pub(crate) fn points() -> Vec<(f64, &'static str, String)> {
    let mut points = Vec::new();
    for (n, (t, p, s, f)) in samples().enumerate() {
        points.push((t, "power", p.to_string()));
        points.extend(
            (n % 20 == 0)
                .then(|| [(t, "stage", s.into()), (t, "feed", f.to_string())])
                .into_iter()
                .flatten(),
        );
        points.extend((n % 5 == 0).then(|| (t + 0.003, "coolant", "42.5".into())));
    }
    points
}

pub(crate) fn iso(time_s: f64) -> String {
    format!("2023-11-14T22:13:{:06.3}Z", 20.0 + time_s)
}

fn long(
    header: &str,
    points: &[(f64, &str, String)],
    row: impl Fn(f64, &str, &str) -> String,
) -> String {
    points.iter().fold(header.into(), |text, (t, tag, value)| text + &row(*t, tag, value) + "\n")
}

fn historian(points: &[(f64, &str, String)]) -> String {
    long("tag,time,value\n", points, |t, tag, value| format!("{tag},{},{value}", iso(t)))
}

#[test]
fn tags_may_come_in_any_order() {
    let sorted = |key: fn(&(f64, &str, String)) -> usize| {
        let mut points = points();
        points.sort_by_key(key);
        points
    };
    let mut shuffled = points();
    shuffled.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(1));
    for (what, points) in [
        ("by time", points()),
        ("power first", sorted(|(_, tag, _)| usize::from(*tag != "power"))),
        ("power last", sorted(|(_, tag, _)| usize::from(*tag == "power"))),
        ("newest first", points().into_iter().rev().collect()),
        ("shuffled", shuffled),
    ] {
        let read = read(historian(&points));
        assert_eq!(
            read.as_ref().map(|read| read.start_epoch_ms),
            Ok(Some(1_700_000_000_000)),
            "{what}"
        );
        assert_clean_when_held(what, read);
    }
}

#[test]
fn any_program_s_columns_and_separators_give_the_clean_result() {
    let (points, comma) = (points(), |value: &str| value.replace('.', ","));
    let influx = "#group,false,false,true,true,false,false,true,true,true\n\
        #datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n\
        #default,_result,,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement,host\n";
    for text in [
        long("Wert;Zeit [ms];Variable\n", &points, |t, tag, v| {
            format!("{};{:.0};{tag}", comma(v), t * 1e3)
        }),
        long("Größe\tZeit\tZahl\n", &points, |t, tag, v| format!("{tag}\t{t:.3}\t{v}")),
        long("", &points, |t, tag, v| format!("{tag},{:.0},{v}", 1.7e12 + t * 1e3)),
        long("id,ts,name,value,comment\n", &points, |t, tag, v| {
            format!("{},{},{tag},{v},c{}", t * 1e3, iso(t), t > 0.2)
        }),
        long(
            "\"VarName\";\"TimeString\";\"VarValue\";\"Validity\";\"Time_ms\"\n",
            &points,
            |t, tag, v| {
                let days = comma(&format!("{:.4}", 45_720_343_750.0 + t / 0.0864));
                format!("\"{tag}\";\"04.03.2025 08:15:00\";{};1;{days}", comma(v))
            },
        ) + "\"$RT_COUNT$\";52;;;;\n",
        long(influx, &points, |t, tag, v| {
            format!(",,0,{},{},{},{v},{tag},grinder,bore1", iso(-9.0), iso(9.0), iso(t))
        }),
        long("# DML\n", &points, |t, tag, v| {
            let value = if v.parse::<f64>().is_ok() { v.into() } else { format!("\"{v}\"") };
            format!(
                "grinder,cell=a\\ 1 {tag}={value},ok=t {}",
                1_700_000_000_000_000_000 + (t * 1e3).round() as u64 * 1_000_000
            )
        }),
        long(
            &format!("* shdrVersion: 2\n{}|system|Normal||||\n", iso(0.0)),
            &points,
            |t, tag, v| format!("{}|line|7|{tag}|{v}", iso(t)),
        ),
    ] {
        assert_clean_when_held(&text, read(&text));
    }
}

#[test]
fn an_mtconnect_time_series_ends_at_its_time() {
    let text = format!("{}|avail|AVAILABLE\n{}|power|3|100|3.5 3.6 3.7\n", iso(0.0), iso(0.02));
    let read = read(text).unwrap();
    assert_eq!((read.times(), read.power()), (vec![0.0, 0.01, 0.02], vec![3.5, 3.6, 3.7]));
    assert_eq!(read.start_epoch_ms, Some(1_700_000_000_000));
}

#[test]
fn the_column_of_values_names_a_tag_only_if_there_is_one() {
    let only: Vec<_> = points().into_iter().filter(|(_, tag, _)| *tag == "power").collect();
    for column in ["value", "3"] {
        let by_column = |options: &mut Options| name(options, Channel::Power, column);
        assert_power(column, read_with(historian(&only).replace("power", "DB1.X"), by_column));
        assert_refused(
            read_with(historian(&points()), by_column),
            None,
            &["any of the tags `power`, `stage`"],
        );
    }
    let misspelt =
        read_with(historian(&points()), |options| name(options, Channel::Power, "coolent"));
    assert_refused(misspelt, None, &["no tag `coolent`", "Did you mean `coolant`?"]);
}

#[test]
fn two_machines_with_the_same_tag_are_never_mixed() {
    let both = |header: &str, row: fn(String, &str, f64) -> String| {
        let rows =
            samples().map(|(t, p, ..)| row(iso(t), "bore", p) + &row(iso(t + 0.005), "shaft", 9.0));
        header.to_owned() + &rows.collect::<String>()
    };
    for (text, power) in [
        (
            both("time,Linie,tag,value\n", |t, machine, p| format!("{t},{machine},power,{p}\n")),
            "power (bore)",
        ),
        (
            both("time,machine,power_kw\n", |t, machine, p| format!("{t},{machine},{p}\n")),
            "power_kw (bore)",
        ),
    ] {
        assert_refused(read(&text), None, &["any of the tags", "(shaft)"]);
        assert_power(&text, read_with(&text, |options| name(options, Channel::Power, power)));
    }
}

#[test]
fn a_column_of_text_beside_the_samples_does_not_make_a_long_table() {
    let with = |text: fn(usize) -> &'static str| {
        let rows = samples().enumerate().map(|(n, (t, p, ..))| format!("{t},{},{p}\n", text(n)));
        "time,Schritt,value\n".to_owned() + &rows.collect::<String>()
    };
    assert_power("stages", read(with(|n| ["warten", "schruppen"][n / 10 % 2])));
    assert_power("a rare remark", read(with(|n| if n % 15 == 7 { "hoch" } else { "ok" })));
}

#[test]
fn a_tag_has_its_unit_and_its_quality() {
    let text = long("TagName,Timestamp,Value,Unit,Quality\n", &points(), |t, tag, value| {
        let quality = if t == 0.05 { 24 } else { 192 };
        match tag {
            "power" => {
                format!("{tag},{},{},W,{quality}", iso(t), value.parse::<f64>().unwrap() * 1e3)
            }
            _ => format!("{tag},{},{value},,192", iso(t)),
        }
    });
    let read_all = read(&text).unwrap();
    assert_eq!(
        (&read_all.rows[4].1[0], &read_all.rows[5].1[0]),
        (&Value::Number(4.0), &Value::Bad)
    );
    assert_refused(
        read(text.replacen("3625,W", "3.625,kW", 1)),
        Some(6),
        &["unit of `power` changes"],
    );
}

#[test]
fn what_sorting_would_hide_is_refused() {
    let twice = long("tag,time_s,value\n", &[points(), points()].concat(), |t, tag, v| {
        format!("{tag},{t},{v}")
    });
    assert_refused(read(twice), Some(54), &["goes back"]);

    let mut by_tag = points();
    by_tag.sort_by_key(|(_, tag, _)| *tag);
    let autumn = long("tag,time,value\n", &by_tag, |t, tag, value| match t + 59.8 {
        s if s < 59.9999 => format!("{tag},2025-10-26 02:59:{s:06.3},{value}"),
        s => format!("{tag},2025-10-26 02:00:{:06.3},{value}", (s - 60.0).abs()),
    });
    assert_refused(read(&autumn), Some(6), &["--time-zone"]);
    assert_clean_when_held(
        "with the zone",
        read_with(autumn, |o| o.time_zone = Some("Europe/Berlin".into())),
    );

    let coarse =
        long("tag,time,value\n", &points(), |_, tag, value| format!("{tag},08:15:00,{value}"));
    assert!(!read(&coarse).unwrap_err().fix.contains("--rate-hz"));
    assert_refused(read_with(coarse, |o| o.rate_hz = Some(100.0)), None, &["no one rate"]);
}

#[test]
fn too_many_tags_are_refused_where_they_begin() {
    let rows: String = (0..9000).map(|n| format!("t{n},{},1\n", iso(0.0))).collect();
    assert_refused(read(format!("tag,time,value\n{rows}")), Some(4098), &["4096 tags"]);
}

#[test]
fn a_second_tag_that_turns_up_late_under_unknown_names_is_not_mixed_in() {
    let row = |n: u32| {
        let late = if n == 900 { "9.003;oil;55\n" } else { "" };
        format!("{};kw;3.5\n{late}", f64::from(n) / 100.0)
    };
    let text = format!("Zeit;Quelle;Zahl\n{}", (0..1000).map(row).collect::<String>());
    assert_refused(read(&text), Some(904), &["`Quelle` seems to hold tags", "`oil`", "--power"]);
    let named = read_with(&text, |options| name(options, Channel::Power, "kw"));
    assert_eq!(named.unwrap().power(), [3.5; 1000]);
    let remarked = text.replace("9.003;oil;55\n", "").replace("\n9;kw", "\n9;hoch");
    assert_eq!(read(remarked).unwrap().rows.len(), 1000);
}

#[test]
fn a_column_that_is_named_as_a_signal_holds_no_tags() {
    let text = crate::table("time,name,value\n", |t, p, _, _| {
        format!("{t},{},{p}", ["A1", "A2"][usize::from(t > 0.2)])
    });
    assert_power("parts", read_with(text, |options| name(options, Channel::PartId, "name")));
}

#[test]
fn tags_may_be_numbers_under_a_title() {
    let text =
        crate::table("Logger 4\nChannel,Time,Value\n", |t, p, _, _| format!("7,{t},{p}\n8,{t},55"));
    assert_power("numbered", read_with(text, |options| name(options, Channel::Power, "7")));
}
