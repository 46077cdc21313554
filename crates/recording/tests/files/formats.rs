//! LabVIEW, WinDaq, SINUMERIK XML and gzip files. Workbooks are written by other programs, in `tests/interop`.

use grindgate_recording::{Channel, Value};

use crate::{assert_clean, assert_refused, clean, gzip, name, read, read_with};

/// A LabVIEW file with decimal commas and no X values, in segments of two rows at these times.
pub(crate) fn lvm(segments: &[&str]) -> String {
    let segment = |time: &&str| {
        format!(
            "\nChannels\t2\nSamples\t2\t2\nDate\t2024/05/06\t2024/05/06\nTime\t{time}\t{time}\n\
             Y_Unit_Label\tmm/min\tWatts\nX_Dimension\tTime\tTime\nX0\t0,0E+0\t0,0E+0\n\
             Delta_X\t2,5E-1\t0,250000\n***End_of_Header***\nX_Value\tFeed\tPower\tComment\n\
             \t60,000\t1500,000\tsee \"log\n\t30,000\t2500,000\n"
        )
    };
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nX_Columns\tNo\n\
     ***End_of_Header***\n***Start_Special***\nX_Value\n***End_Special***\n"
        .to_owned()
        + &segments.iter().map(segment).collect::<String>()
}

#[test]
fn labview_segments_follow_one_another_and_keep_their_pauses() {
    let read = read(lvm(&["10:00:00,0", "10:00:00,5", "10:00:09,0"])).unwrap();
    assert_eq!(read.times(), [0.0, 0.25, 0.5, 0.75, 9.0, 9.25]);
    assert_eq!(read.rows[5].1, [Value::Number(2.5), Value::Number(0.5)]);
}

#[test]
fn labview_spectra_and_mixed_rates_are_refused() {
    let file = lvm(&["10:00:00"]);
    let spectrum = read(file.replace("\tTime\tTime", "\tFrequency\tFrequency")).unwrap_err();
    assert_eq!(
        (spectrum.line, &*spectrum.cause),
        (Some(15), "the X axis is `Frequency`, not time")
    );
    assert!(read(file.replace("\t0,250000\n", "\t0,5\n")).unwrap_err().cause.contains("Delta_X"));
}

#[test]
fn a_labview_channel_is_timed_by_its_own_x_column() {
    let file = "LabVIEW Measurement,\nSeparator,Comma\nX_Columns,Multi\nY_Unit_Label,g,,W,\n\
                X_Value,Vibration,X_Value,Power,Comment\n0,1,0,2000\n0.001,1,0.1,3000\n";
    let both = read(file).unwrap();
    assert_eq!(both.times(), [0.0, 0.001, 0.1]);
    assert_eq!(both.rows[1].1, [Value::Empty, Value::Number(1.0)]);
    let read =
        read_with(file, |o| o.channel(Channel::Vibration).column = Some("none".into())).unwrap();
    assert_eq!((read.times(), read.power()), (vec![0.0, 0.1], vec![2.0, 3.0]));
}

/// A WinDaq file at 200 Hz with `Feed` in mm/s and `Power` in kW, laid out as DATAQ describes it.
pub(crate) fn wdq(flags: u16, words: &[i16]) -> Vec<u8> {
    let names = b"Feed\0Power\0";
    let mut file = vec![0; 1156];
    let mut put = |at: usize, bytes: &[u8]| file[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, &[0x22, 0, 0, 0, 110, 36]);
    put(6, &1156u16.to_le_bytes());
    put(8, &(2 * words.len() as u32).to_le_bytes());
    put(12, &4u32.to_le_bytes());
    put(16, &(names.len() as u16).to_le_bytes());
    put(28, &0.005f64.to_le_bytes());
    put(36, &1_700_000_000i32.to_le_bytes());
    put(100, &flags.to_le_bytes());
    for (entry, slope, intercept, unit) in
        [(110, 0.5, 0.0, b"mm/s"), (146, 10.0 / 8192.0, 1.0f64, b"kW  ")]
    {
        put(entry + 8, &f64::to_le_bytes(slope));
        put(entry + 16, &intercept.to_le_bytes());
        put(entry + 24, unit);
    }
    put(1154, &[0x01, 0x80]);
    file.extend(words.iter().flat_map(|word| word.to_le_bytes()));
    file.extend([0; 4].iter().chain(names));
    file
}

#[test]
fn windaq_words_are_calibrated_with_or_without_their_marker_bits() {
    let words = [8, 0x4003, 4, -14443];
    let plain = read(wdq(0, &words)).unwrap();
    assert_eq!((plain.times(), plain.start_epoch_ms), (vec![0.0, 0.005], Some(1_700_000_000_000)));
    assert_eq!(plain.rows[0].1, [Value::Number(6.0), Value::Number(1.0)]);
    assert_eq!(plain.power()[1], 1.0 - 3611.0 * 10.0 / 8192.0);
    assert!((read(wdq(2, &words)).unwrap().power()[1] - (1.0 - 4.4077)).abs() < 5e-5);
}

#[test]
fn a_windaq_file_left_open_by_a_power_cut_is_read_by_its_size() {
    let mut file = wdq(0, &[0, 0x4000, 0, 0x2000, 0]);
    file.truncate(1156 + 10);
    file[8..18].fill(0);
    let read = read(file).unwrap();
    assert_eq!(read.power(), [6.0, 3.5]);
    assert!(read.notes[0].contains("power cut"));
}

#[test]
fn a_packed_or_cut_windaq_file_is_refused() {
    assert!(read(wdq(1 << 14, &[0; 4])).unwrap_err().cause.contains("packed"));
    assert!(read(&wdq(0, &[0; 4])[..700]).unwrap_err().cause.contains("incomplete"));
}

#[test]
fn a_windaq_header_may_be_padded() {
    let plain = wdq(0, &[8, 0x4000, 4, 0x2000]);
    let mut padded = [&plain[..1156], &[0; 380], &plain[1156..]].concat();
    padded[6..8].copy_from_slice(&1536u16.to_le_bytes());
    assert_eq!(read(padded), read(plain));
}

#[test]
fn a_file_reads_the_same_when_it_is_packed() {
    let text = clean();
    assert_clean("two members", read([gzip(&text[..300]), gzip(&text[300..])].concat()));
    for file in
        [wdq(0, &[8, 0x4000, 4, 0x2000]), lvm(&["10:00:00"]).into(), crate::tdms::waveforms()]
    {
        assert_eq!(read(gzip(&file)).unwrap(), read(file).unwrap());
    }
}

/// Power every 2 ms and a stage every 8 ms, each left out where it has not changed.
pub(crate) fn trace_xml(dropouts: u32) -> String {
    format!(
        r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<traceSession><traceData><dataFrame>
<frameHeader dropOuts="{dropouts}" startTime="2023-11-14T22:13:20Z"/>
<dataSignal id="f2" interval="0.008" name="/Channel/R[u1, 10]" description="Step"/>
<dataSignal id="f1" interval="0.002" name="/Nck/Power [u1, 4]" description=""/>
<rec time="0.000" f1="3.5" f2="0"/>
<rec time="0.002" f1="3.6"/>
<rec time="0.004"/>
<rec time="0.008" f1="3.7"/>
</dataFrame></traceData></traceSession>"#
    )
}

#[test]
fn a_sinumerik_value_that_is_left_out_has_not_changed() {
    let read_both = |text: String| {
        read_with(text, |options| {
            name(options, Channel::Power, "/Nck/Power [u1, 4]");
            name(options, Channel::Stage, "/Channel/R[u1, 10]");
        })
    };
    let read = read_both(trace_xml(0)).unwrap();
    assert_eq!(read.times(), [0.0, 0.002, 0.004, 0.006, 0.008]);
    assert_eq!(
        (read.power(), read.start_epoch_ms),
        (vec![3.5, 3.6, 3.6, 3.6, 3.7], Some(1_700_000_000_000))
    );
    assert_eq!(read.rows.iter().filter(|(_, values)| values[1] != Value::Empty).count(), 2);
    assert_eq!(read_both(trace_xml(1)).unwrap().times(), [0.0, 0.002, 0.004, 0.008]);
    assert_refused(
        read_both(trace_xml(0).replace("</dataFrame>", "</frame>")),
        Some(10),
        &["XML is damaged"],
    );
    assert_refused(
        read_both(trace_xml(0).replace("<traceData>", &"<a>".repeat(40))),
        Some(2),
        &["32 deep"],
    );
}
