//! Separated text in its many dialects.

use grindgate_recording::{Channel, Decimal, Table, Value};

use crate::{assert_clean, clean, read, read_with, samples, saved, table};

#[test]
fn any_separator_quoting_and_line_end_gives_the_clean_result() {
    let german = clean().replace(',', ";").replace('.', ",");
    let quote =
        |text: &str| text.lines().map(|l| format!("\"{}\"\n", l.replace(';', "\",\""))).collect();
    for (what, text) in [
        ("clean", clean()),
        ("semicolons", clean().replace(',', ";")),
        ("tabs", clean().replace(',', "\t")),
        ("bars", clean().replace(',', " | ")),
        ("aligned with spaces", clean().replace(',', "   ").replace("power_kw", "Power [kW]")),
        ("spaces after commas", clean().replace(',', ", ")),
        ("decimal commas", german.clone()),
        ("decimal commas and tabs", german.replace(';', "\t")),
        ("quoted decimal commas", quote(&german)),
        ("a declared separator", format!("sep=;\n{german}")),
        ("a trailing separator", clean().replace('\n', ",\n")),
        ("CR LF", clean().replace('\n', "\r\n")),
        ("CR", clean().replace('\n', "\r")),
        ("CR CR LF", clean().replace('\n', "\r\r\n")),
        ("no last line end", clean().trim_end().to_owned()),
    ] {
        assert_clean(what, read(text));
    }
}

#[test]
fn any_encoding_gives_the_clean_result() {
    let text = table("Zeit [s];Leistung [kW];Phase;Vorschub [µm/s]\n", |t, p, s, f| {
        format!("{t};{p};{s};{}", f * 1e3)
    });
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    for (what, bytes) in [
        ("UTF-8 with a mark", marked.clone().into_bytes()),
        ("UTF-16 LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16 BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(&text, u16::to_le_bytes)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(&text).0.into_owned()),
    ] {
        assert_clean(what, read(bytes));
    }
}

#[test]
fn a_code_page_is_assumed_with_a_note_and_can_be_named() {
    let bytes = encoding_rs::WINDOWS_1251.encode("time_s,power_kw,part_id\n0,1,Вал\n0.1,2,\n").0;
    assert!(read(&bytes).unwrap().notes[0].contains("--encoding"));
    let named = read_with(&bytes, |options| options.encoding = Some("cp1251".into())).unwrap();
    assert_eq!((&named.rows[0].1[1], named.notes.len()), (&Value::Text("Вал".into()), 0));
}

#[test]
fn titles_units_remarks_and_footers_around_the_table_are_passed_over() {
    let clean = clean();
    let (header, body) = clean.split_once('\n').unwrap();
    let in_watts = |header| table(header, |t, p, s, f| format!("{t},{},{s},{}", p * 1e3, f * 60.0));
    for (what, text) in [
        ("a title", format!("Bore grinder; line 2\n\n{clean}")),
        ("export details", format!("Time,12:30:00\nPower,15 kW\nRate,100\n,,,\n{clean}")),
        ("groups above the names", format!("Clock,Spindle,CNC,CNC\n{clean}")),
        ("descriptions below the names", format!("{header}\nwhen,how much,what,how fast\n{body}")),
        ("units in the names", in_watts("TIME (s),Power [W],Stage,Feed (mm/min)\n")),
        ("a row of units", in_watts("Time,Power,Stage,Feed\ns,W,,mm/min\n")),
        (
            "units in the cells",
            table("t,power,stage,feed\n", |t, p, s, f| format!("{t} s,{} W,{s},{f} mm/s", p * 1e3)),
        ),
        ("a row of units that adds nothing", format!("{header}\ns,kW,,s\n{body}")),
        ("NumPy's header", format!("# {}", clean.replace(',', " "))),
        ("full-width letters", clean.replace("idle", "ｉｄｌｅ")),
        ("a remark beside a row", clean.replace("0.040\n0.30", "0.040,coolant off\n0.30")),
        (
            "a first column that looks like comments",
            table("lot,t,power_kw,stage,feed_mm_s\n", |t, p, s, f| format!("#7,{t},{p},{s},{f}")),
        ),
        ("empty rows", clean.replace("0.20,", "\n,,,\n  \n0.20,")),
        ("a comment", clean.replace("0.20,", "# coolant on\n0.20,")),
        ("two files joined", clean.replace("0.20,", &format!("\u{feff}{header}\n0.20,"))),
        ("a footer", format!("{clean}\nAverage,3.9,,0.02\nEnd of export\n")),
        ("a last row cut short", format!("{clean}0.40,3.")),
        (
            "an index and another order",
            table(",feed_mm_s,stage,power_kw,time_s\n", |t, p, s, f| {
                format!("{},{f},{s},{p},{t}", (t * 100.0).round())
            }),
        ),
    ] {
        assert_clean(what, read(text));
    }
}

#[test]
fn time_in_any_form_counts_from_the_first_row() {
    let timed = |name: &str, time: &dyn Fn(f64) -> String| {
        table(&format!("{name},power_kw,stage,feed_mm_s\n"), |t, p, s, f| {
            format!("{},{p},{s},{f}", time(t))
        })
    };
    let midnight = |t: f64| match t + 59.8 {
        s if s < 59.999 => format!("31.12.2024,23:59:{s:.2}"),
        s => format!("01.01.2025,00:00:{:05.2}", (s - 60.0).abs()),
    };
    let instant = Some(1_700_000_000_000);
    for (text, epoch_ms) in [
        (timed("time_s", &|t| format!("{:.2}", t + 500.0)), None),
        (timed("Time [ms]", &|t| format!("{:.0}", t * 1e3)), None),
        (timed("Uhr", &|t| format!("14:03:{t:05.2}")), None),
        (timed("Date,Time", &midnight), None),
        (timed("timestamp", &|t| format!("2023-11-14T23:13:{:.2}+01:00", 20.0 + t)), instant),
        (timed("timestamp", &|t| format!("{:.2}", 1.7e9 + t)), instant),
        (timed("timestamp", &|t| format!("{:.0}", 1.7e12 + t * 1e3)), instant),
    ] {
        assert_clean(text.lines().nth(1).unwrap(), read(&text));
        assert_eq!(read(&text).unwrap().start_epoch_ms, epoch_ms);
    }
}

#[test]
fn a_bare_column_is_the_power_at_the_given_rate() {
    let bare = |header| table(header, |_, p, _, _| p.to_string());
    for (text, decimal) in [
        (bare(""), None),
        (bare("Channel 1\n"), None),
        (bare("Power (kW)\n").replace('.', ","), None),
        (bare("").replace('.', ","), Some(Decimal::Comma)),
    ] {
        let read = read_with(&text, |o| (o.rate_hz, o.decimal) = (Some(100.0), decimal)).unwrap();
        let expected: (Vec<_>, Vec<_>) = samples().map(|(t, p, _, _)| (t, p)).unzip();
        assert_eq!((read.times(), read.power()), expected, "{text}");
    }
}

#[test]
fn two_columns_without_a_header_are_time_and_power_with_a_note_on_each() {
    let read = read(table("", |t, p, _, _| format!("{t:.2},{p}"))).unwrap();
    let expected: (Vec<_>, Vec<_>) = samples().map(|(t, p, _, _)| (t, p)).unzip();
    assert_eq!((read.times(), read.power(), read.notes.len()), (expected.0, expected.1, 2));
}

#[test]
fn a_guessed_or_overlooked_column_is_noted() {
    let named = |header| table(header, |t, p, s, f| format!("{t},{p},{s},{f},left"));
    let guessed = named("Sample time,Wheel spindle power [kW],Process stage,X feed [mm/s],Pos\n");
    assert_clean("guessed names", read(&guessed));
    assert!(read(&guessed).unwrap().notes[0].contains("is taken for the power"));
    let overlooked = read(named("time_s,power_kw,Schritt,feed_mm_s,Seite\n")).unwrap();
    assert_eq!(
        overlooked.notes,
        ["no stage was found, and column `Schritt` and 1 more are not read: see `--stage`"]
    );
}

#[test]
fn a_missing_sample_in_a_bare_column_keeps_its_place_in_time() {
    let read = read_with("power_kw\n1.5\n\"\"\nNaN\n2.5\n", |o| o.rate_hz = Some(10.0)).unwrap();
    assert_eq!(read.rows[3], (0.3, vec![Value::Number(2.5)]));
}

#[test]
fn thousands_are_told_from_decimals_by_the_rest_of_the_file() {
    for text in
        ["time_s;power_w\n0,00;3.576\n0,01;3.580\n", "time_s;power_w\n0.00;3,576\n0.01;3,580\n"]
    {
        let read = read(text).unwrap();
        assert_eq!(read.power(), [3.576, 3.58]);
        assert!(read.notes[0].contains("thousands"), "{:?}", read.notes);
    }
}

#[test]
fn an_empty_cell_holds_and_a_marked_one_is_bad() {
    let read =
        read("time_s,power_kw,stage\n0,1,idle\n0.1,#N/A,\nNaN,2,idle\n0.3,,n/a\n0.4,inf,3\n")
            .unwrap();
    let values: Vec<_> = read.rows.into_iter().skip(1).flat_map(|(_, values)| values).collect();
    let (bad, empty) = (|| Value::Bad, || Value::Empty);
    assert_eq!(values, [bad(), empty(), empty(), bad(), bad(), Value::Number(3.0)]);
    assert!(read.notes[0].starts_with("line 4") && read.notes[1].starts_with("line 3"));
}

#[test]
fn a_column_is_left_out_only_if_it_is_empty_to_the_end() {
    let rows: String = (0..2000).map(|n| format!("{n},1.5,,\n")).collect();
    let read = read(format!("time_ms,power_kw,stage,feed_mm_s\n{rows}2000,1.5,idle,\n")).unwrap();
    assert_eq!(read.channels, [Channel::Power, Channel::Stage]);
    assert_eq!(read.notes, ["column `feed_mm_s` has no values and is left out"]);
}

#[test]
fn a_column_is_chosen_by_name_or_number_and_scaled() {
    let text = "time,drive [u1; 1],drive [u1; 4],feed\n0,0.5,2,1\n0.002,0.5,4,1\n";
    for name in ["drive [u1; 4]", "DRIVE u1 4", "3"] {
        let read = read_with(text, |options| {
            let power = options.channel(Channel::Power);
            (power.column, power.scale, power.offset) = (Some(name.into()), Some(0.75), Some(-1.0));
            options.channel(Channel::Feed).column = Some("none".into());
        });
        assert_eq!(read.map(|read| (read.power(), read.channels.len())), Ok((vec![0.5, 2.0], 1)));
    }
}

#[test]
fn a_scale_goes_on_top_of_the_unit_in_the_header_or_the_cell() {
    let on_diameter = |unit| move |t, p, s: &str, f| format!("{t},{p},{s},{}{unit}", f * 120.0);
    for text in [
        table("time_s,Power (actual),stage,Feed (mm/min)\n", on_diameter("")),
        table("time_s,power_kw,stage,feed\n", on_diameter(" mm/min")),
    ] {
        assert_clean(&text, read_with(&text, |o| o.channel(Channel::Feed).scale = Some(0.5)));
    }
}

#[test]
fn a_table_is_read_by_column_name_and_unit() {
    let file =
        saved("Gauge results\nPart;Residual [µm];Ra (nm)\nA1;0,25;310\nA2;;320\nA3;thin;330\n");
    let table = Table::read(file.path()).unwrap();
    let residual = table.require("residual_um").unwrap();
    assert!(table.require("ra_um").unwrap_err().fix.contains("`Ra (nm)`"));
    let numbers: Vec<_> =
        table.rows().map(|row| row.number(residual).map_err(|e| e.line)).collect();
    assert_eq!(numbers, [Ok(Some(0.25)), Ok(None), Err(Some(5))]);
}
