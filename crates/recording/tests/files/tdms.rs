//! TDMS files, built here segment by segment. Those of npTDMS are read in `tests/interop`.

use grindgate_recording::Value;

use crate::{assert_power, assert_refused, read, samples};

const METADATA: u32 = 1 << 1;
const NEW_LIST: u32 = 1 << 2;
const DATA: u32 = 1 << 3;
const INTERLEAVED: u32 = 1 << 5;
const FIRST: u32 = METADATA | NEW_LIST | DATA;
const I16: u32 = 2;
const DOUBLE: u32 = 10;

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn text(text: &str) -> Vec<u8> {
    [words(&[text.len() as u32]), text.into()].concat()
}

fn number(name: &str, value: f64) -> Vec<u8> {
    [text(name), words(&[DOUBLE]), value.to_le_bytes().into()].concat()
}

fn worded(name: &str, value: &str) -> Vec<u8> {
    [text(name), words(&[0x20]), text(value)].concat()
}

fn channel(name: &str, index: &[u32], properties: &[Vec<u8>]) -> Vec<u8> {
    [
        text(&format!("/'Bore'/'{name}'")),
        words(index),
        words(&[properties.len() as u32]),
        properties.concat(),
    ]
    .concat()
}

fn index(kind: u32, values: u32) -> [u32; 5] {
    [20, kind, 1, values, 0]
}

fn segment(flags: u32, objects: &[Vec<u8>], data: &[u8]) -> Vec<u8> {
    let metadata = if flags & METADATA == 0 {
        Vec::new()
    } else {
        [words(&[objects.len() as u32]), objects.concat()].concat()
    };
    let sizes =
        words(&[flags, 4713, (metadata.len() + data.len()) as u32, 0, metadata.len() as u32, 0]);
    [b"TDSm", &sizes[..], &metadata, data].concat()
}

fn doubles(values: impl Iterator<Item = f64>) -> Vec<u8> {
    values.flat_map(f64::to_le_bytes).collect()
}

fn watts(from: usize, count: usize) -> Vec<u8> {
    doubles(samples().skip(from).take(count).map(|(_, p, ..)| p * 1e3))
}

fn power(values: u32) -> Vec<u8> {
    channel(
        "Power",
        &index(DOUBLE, values),
        &[number("wf_increment", 0.01), worded("unit_string", "W")],
    )
}

/// Power at 100 Hz and feed at 10 Hz: two chunks in one segment, a segment with no metadata, and
/// one in which the feed pauses.
pub(crate) fn waveforms() -> Vec<u8> {
    let feed = channel(
        "Feed",
        &index(DOUBLE, 1),
        &[number("wf_increment", 0.1), worded("unit_string", "mm/s")],
    );
    let chunk = |n: usize| [doubles([n as f64].into_iter()), watts(10 * n, 10)].concat();
    [
        segment(FIRST, &[feed, power(10)], &[chunk(0), chunk(1)].concat()),
        segment(DATA, &[], &chunk(2)),
        segment(METADATA | DATA, &[channel("Feed", &[u32::MAX], &[])], &watts(30, 10)),
    ]
    .concat()
}

#[test]
fn channels_at_their_own_rates_are_followed_from_segment_to_segment() {
    assert_power("waveforms", read(waveforms()));
    let rows = read(waveforms()).unwrap().rows;
    let feeds = rows.into_iter().filter(|(_, values)| values[1] != Value::Empty);
    let feeds: Vec<_> = feeds.map(|(time_s, values)| (time_s, values[1].clone())).collect();
    assert_eq!(
        feeds,
        [(0.0, Value::Number(0.0)), (0.1, Value::Number(1.0)), (0.2, Value::Number(2.0))]
    );
}

#[test]
fn interleaved_channels_go_by_their_group_s_channel_of_time() {
    let channels = [
        channel("Power", &index(DOUBLE, 40), &[number("wf_increment", 1.0)]),
        channel("Time", &index(DOUBLE, 40), &[]),
    ];
    let data = doubles(samples().flat_map(|(t, p, ..)| [p, t]));
    assert_power("interleaved", read(segment(FIRST | INTERLEAVED, &channels, &data)));
}

#[test]
fn raw_counts_are_scaled_and_a_scale_that_is_not_known_is_not_passed_over() {
    let file = |index: &[u32], scale: &str, scan: fn([u8; 2]) -> Vec<u8>| {
        let properties = [
            number("wf_increment", 0.01),
            number("NI_Number_Of_Scales", 2.0),
            worded("NI_Scale[1]_Scale_Type", scale),
            number("NI_Scale[1]_Linear_Slope", 0.125),
            number("NI_Scale[1]_Linear_Y_Intercept", 4.0),
            number("NI_Scale[1]_Linear_Input_Source", 0.0),
        ];
        let counts =
            samples().flat_map(|(_, p, ..)| scan((((p - 4.0) * 8.0) as i16).to_le_bytes()));
        segment(FIRST, &[channel("Power", index, &properties)], &counts.collect::<Vec<_>>())
    };
    assert_power("plain", read(file(&index(I16, 40), "Linear", Vec::from)));
    // One scaler of 16 bits, 4 bytes into a scan of 6.
    let daqmx = [0x1269, u32::MAX, 1, 40, 0, 1, 3, 0, 4, 0, 0, 1, 6];
    assert_power("DAQmx", read(file(&daqmx, "Linear", |count| [&[9; 4][..], &count].concat())));
    assert_refused(read(file(&index(I16, 40), "Table", Vec::from)), None, &["scale `Table`"]);
}

#[test]
fn a_file_that_was_never_closed_is_read_as_far_as_it_goes() {
    let mut file = segment(FIRST, &[power(100)], &[watts(0, 40), vec![0; 3]].concat());
    file[12..20].fill(0xff);
    assert!(read(&file).unwrap().notes[0].contains("cut short"));
    assert_power("unclosed", read(file));
    assert_refused(read([waveforms(), vec![7; 40]].concat()), None, &["not a sound TDMS"]);
}
