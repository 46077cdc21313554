//! Blocks of properties above the samples, and a column of time for each channel.

use grindgate_recording::{Channel, Options};

use crate::{
    assert_clean, assert_clean_when_held, assert_power, assert_refused, clean, name, read,
    read_with, samples, table,
};

/// Each channel after its own milliseconds. Stage and feed come at half the power's rate, so their
/// columns end half way down, and are padded with `blank`.
fn pairs(separator: &str, blank: &str) -> String {
    let (fast, slow): (Vec<_>, Vec<_>) = (samples().collect(), samples().step_by(2).collect());
    let row = |n: usize| {
        let own = |value: fn(&(f64, f64, &str, f64)) -> String| match slow.get(n) {
            Some(sample) => [(20 * n).to_string(), value(sample)],
            None => [blank.into(), blank.into()],
        };
        let power = [(10 * n).to_string(), (fast[n].1 * 1e3).to_string()];
        [own(|s| s.2.into()), power, own(|s| s.3.to_string())].concat().join(separator) + "\n"
    };
    (0..fast.len()).map(row).collect()
}

pub(crate) fn twincat(separator: &str) -> String {
    let block = "Name|Scope\nStarttime of export|133855497000000000|Tuesday|08:15:00.000\n\n\
        Name|Stage|Name|Power|Name|Feed\nData-Type|INT16|Data-Type|REAL32|Data-Type|REAL32\n\
        SampleTime[ms]|20|SampleTime[ms]|10|SampleTime[ms]|20\nOffset|0|Offset|0|Offset|0\n\
        Unit|(None)|Unit|W (Power)|Unit|mm/s (Velocity)\n\n";
    block.replace('|', separator) + &pairs(separator, " ") + "EOF\n"
}

#[test]
fn each_channel_goes_by_its_own_time() {
    let named = |header: &str| format!("{header}\n{}", pairs(",", ""));
    for text in [
        twincat("\t"),
        twincat(","),
        twincat(";").replace("0.04", "0,04"),
        named("Time [ms],Stage,Time [ms],Power [W],Time [ms],Feed [mm/s]"),
        named("Stage time [ms],Stage,Power time [ms],Power [W],Feed time [ms],Feed [mm/s]"),
        named("Time 1,Stage,Time 2,Power,Time 3,Feed\nms,,ms,W,ms,mm/s"),
    ] {
        assert_clean_when_held(&text, read(&text));
    }
    assert_eq!(read(twincat("\t")).unwrap().notes, Vec::<String>::new());
    assert_refused(read_with(twincat("\t"), |o| o.rate_hz = Some(100.0)), None, &["no one rate"]);
}

#[test]
fn a_channel_s_time_may_stand_after_it_or_be_named_by_its_interval() {
    let slow: Vec<_> = samples().step_by(2).collect();
    let with = |header: &str, order: [usize; 4]| {
        let row = |(n, (t, p, ..)): (usize, (f64, f64, &str, f64))| {
            let [feed, feed_s] =
                slow.get(n).map(|s| [s.3, s.0].map(|x| x.to_string())).unwrap_or_default();
            let cells = [feed, feed_s, p.to_string(), t.to_string()];
            order.map(|at| cells[at].as_str()).join("\t") + "\n"
        };
        header.to_owned() + &samples().enumerate().map(row).collect::<String>()
    };
    let catman = "HBM_CATMAN_DATAFILE_40\n\nTime  1 - default\tTime  2 - slow\tPower\tFeed\ns\ts\tkW\tmm/s\n\
        dt =10 ms\tdt =20 ms\tdt =10 ms\tdt =20 ms\n\n";
    for text in [with("Feed\tTime\tPower\tTime\n", [0, 1, 2, 3]), with(catman, [3, 1, 2, 0])] {
        assert_power(&text, read(&text));
        let rows = read(&text).unwrap().rows;
        let feeding =
            rows.iter().find(|(_, values)| values[1] == grindgate_recording::Value::Number(0.04));
        assert_eq!(feeding.map(|(time_s, _)| *time_s), Some(0.2), "{text}");
    }
}

#[test]
fn names_and_units_are_found_among_a_block_of_properties() {
    let scope = "\"Model\",\"X\"\n\"TraceName\",\"Flow  \",\"Power \"\n\"BlockSize\",40,40\n\
        \"VUnit\",\"V \",\"W \"\n\"HResolution\",1.0E-02,1.0E-02\n\"HUnit\",\"s\",\"s\"\n\
        \"Time\",\"08:15:35.48\",\"08:15:35.48\"\n";
    let sections = "%[GLOBAL]\n%[CURVE1]\n%CHANNELTYPE=s actual\n%DIMENSION=mm\n%CYCLETIME=10000\n\
        %[CURVE2]\n%CHANNELTYPE=P mech.\n%DIMENSION=W\n%CYCLETIME=10000\n%[DATA]\n";
    for text in [
        table(scope, |t, p, _, f| format!("{:.3},{f},{},", t - 5.0, p * 1e3)),
        table(scope, |_, p, _, f| format!(" ,{f},{},", p * 1e3)),
        table(sections, |t, p, _, f| format!("{:.0};{f};{};", t * 1e6, p * 1e3)),
        table("Einheit;;W\nZeit;Druck;Leistung\nMin;0;3500\nMax;1;4250\n", |t, p, _, f| {
            format!("{t};{f};{}", p * 1e3)
        }),
        table("Name,Trial 7\nUnit,Grinder 2\ntime,flow,power_kw\n", |t, p, _, f| {
            format!("{t},{f},{p}")
        }),
    ] {
        assert_power(&text, read(&text));
    }
}

#[test]
fn the_user_can_say_where_the_table_is() {
    let title = format!("An \"open quote\n{}", "1,2,3,4\n".repeat(900));
    let text = title + &clean();
    assert!(read(&text).is_err());
    assert_clean("the header's row", read_with(&text, |options| options.header_row = Some(902)));
    assert_clean("rows to skip", read_with(&text, |options| options.skip_rows = Some(901)));
    let broken = text.replace("0.20,4.250", "0.20,4.2S");
    assert_refused(
        read_with(broken, |options| options.skip_rows = Some(901)),
        Some(923),
        &["`4.2S`"],
    );
    assert_refused(
        read_with(&text, |options| options.skip_rows = Some(5000)),
        None,
        &["only 942 lines"],
    );

    let numbered = table("0,7\n5,1000\n", |t, p, _, _| format!("{t},{p}"));
    let both = |options: &mut Options| {
        (options.header_row, options.skip_rows) = (Some(1), Some(2));
        name(options, Channel::Power, "7");
    };
    assert_power("both", read_with(numbered, both));
}

#[test]
fn a_meter_s_column_of_units_is_read_and_must_not_change() {
    let rows: String =
        (0..1000).map(|n| format!("{n},{},3500,W\n", f64::from(n) / 100.0)).collect();
    let text = format!("Position,Time,Value,Unit\n{rows}");
    assert_eq!(read(&text).unwrap().rows[0].1, [grindgate_recording::Value::Number(3.5)]);
    assert_refused(
        read(text.replace("900,9,3500,W", "900,9,3.5,kW")),
        Some(902),
        &["changes to `kW`"],
    );
}

#[test]
fn a_channel_also_answers_to_its_symbol() {
    let symbols = "SymbolName,MAIN.s,SymbolName,MAIN.p,SymbolName,MAIN.f\nData-Type";
    let text = twincat(",").replacen("Data-Type", symbols, 1);
    assert_power("symbol", read_with(text, |options| name(options, Channel::Power, "MAIN.p")));
}
