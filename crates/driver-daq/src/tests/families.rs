//! Each family, from opening the port to stopping the device.

use grindgate_driver::Value::Number;
use grindgate_driver::conformance::Check;
use serde_json::json;

use super::devices::{Reader, Simple, plug_in};
use crate::Config;
use crate::emulator::{Di2108, Emulator};

#[tokio::test]
async fn the_di_2108_conforms_with_several_channels() {
    let (device, wire) = plug_in(Di2108::new(|channel, _| 1.25 * f64::from(channel)));
    let settings = json!({ "port": device.port(), "model": "di-2108", "rate_hz": 1000 });
    let check = Check::new(settings, &["4", "0", "7"]).bad_address("8").bad_address("power");
    assert_eq!(check.run::<Config>().await, Ok(vec![Number(5.0), Number(0.0), Number(8.75)]));
    let heard = wire.lock().unwrap().heard.clone();
    assert!(heard.starts_with(b"stop\rinfo 1\rencode 0\r") && !heard.contains(&0));
    assert!(String::from_utf8(heard).unwrap().contains("\rstart\rstop\rstop\r"));
}

#[tokio::test]
async fn the_sync_bit_family_conforms() {
    let check = async |model: &str, answer, rate_hz: f64| {
        let (device, wire) = plug_in(Simple::sync_bit(answer, rate_hz));
        let settings = json!({ "port": device.port(), "model": model, "rate_hz": rate_hz });
        let values = Check::new(settings, &["0", "1"]).run::<Config>().await;
        assert_eq!(values, Ok(vec![Number(5.0), Number(-5.0)]), "{model}");
        let heard = String::from_utf8(wire.lock().unwrap().heard.clone()).unwrap();
        let known = ["stop", "info", "bin", "slist", "srate", "start"];
        let mut names = heard.split_terminator('\r').map(|line| line.split(' ').next().unwrap());
        assert!(names.all(|name| known.contains(&name)), "{heard:?}");
    };
    tokio::join!(
        check("di-145", "1450", 120.0),
        check("di-149", "1490", 500.0),
        check("di-155", "1550", 500.0)
    );
}

#[tokio::test]
async fn the_di_148u_conforms_and_hears_only_its_own_commands() {
    let (device, wire) = plug_in(Simple::legacy("1480", 120.0));
    let settings = json!({ "port": device.port(), "model": "di-148u", "rate_hz": 120 });
    let values = Check::new(settings, &["0", "1"]).run::<Config>().await;
    assert_eq!(values, Ok(vec![Number(5.0), Number(-5.0)]));
    let connection = b"\0T0\0A1\0MF000\0L000000000100000000\0C02\0S1\0T0";
    let heard = wire.lock().unwrap().heard.clone();
    assert!(heard.starts_with(connection) && connection.repeat(2).starts_with(&heard));
}

#[tokio::test]
async fn a_text_logger_conforms_and_is_sent_nothing() {
    let (device, wire) = plug_in(Simple::text(b"power=2.5, flow=12\r\n", 50.0));
    let settings = json!({ "port": device.port(), "model": "text", "rate_hz": 50 });
    let check = Check::new(settings, &["flow", "0"]).bad_address("a b");
    assert_eq!(check.run::<Config>().await, Ok(vec![Number(12.0), Number(2.5)]));
    assert_eq!(wire.lock().unwrap().heard, b"");
}

#[tokio::test]
async fn a_device_of_another_family_gets_no_more_than_stop_and_the_question_of_its_model() {
    let check = async |device: Simple, model: &str, words: &str, allowed: &[u8]| {
        let (device, wire) = plug_in(device);
        let reader = Reader::start(device.port(), json!({ "model": model }), &["0"]);
        assert!(!reader.fault(words).await.up);
        reader.source.stop().await;
        let heard = wire.lock().unwrap().heard.clone();
        assert!(!heard.is_empty() && allowed.repeat(9).starts_with(&heard), "{heard:?}");
    };
    let modern = b"stop\rinfo 1\r";
    tokio::join!(
        check(Simple::sync_bit("1550", 1.0), "di-2108", "gives its model as `1550`", modern),
        check(Simple::legacy("1480", 1.0), "di-2108", "does not answer", modern),
        check(Simple::sync_bit("1550", 1.0), "di-148u", "does not answer", b"\0T0\0A1"),
        check(Simple::legacy("7100", 1.0), "di-148u", "gives its model as `7100`", b"\0T0\0A1"),
        check(Simple::text(b"1\n", 100.0), "di-155", "keeps sending", b"stop\r"),
    );
}

#[tokio::test]
async fn the_emulator_s_samples_come_whole_and_at_the_time_that_they_were_taken() {
    let mut index = 0;
    let (times, taken) = std::sync::mpsc::channel();
    let device = Emulator::start(move |_, time_s| {
        times.send(time_s).ok();
        index += 1;
        f64::from(index - 1) / 3276.8
    });
    let device = device.unwrap();
    let mut reader = Reader::start(device.port(), json!({ "model": "di-2108" }), &["0"]);
    let numbers = reader.numbers(2000).await;
    assert!(numbers.iter().zip(0..).all(|(n, index)| (n.1 * 3276.8).round() == f64::from(index)));
    let (given_s, true_s) = (numbers[1999].0, taken.iter().nth(1999).unwrap());
    assert!((-0.001..0.1).contains(&(given_s - true_s)), "{given_s} for {true_s}");
}
