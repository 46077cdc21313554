use std::time::Duration;

use grindgate_driver::Rounding;
use serde_json::json;

use super::device::{Device, Mishap};
use super::reader::Reader;

/// A source that is only written to, with registers 0 to 3.
async fn connect(writes: &[&str]) -> (Device, Reader) {
    let device = Device::start("tcp", &[(0, 7), (1, 7), (2, 7), (3, 7)]).await;
    let reader = device.read(json!({ "timeout_ms": 900 }), &[], writes);
    reader.health_when(|health| health.up).await;
    (device, reader)
}

fn cells(device: &Device) -> Vec<u16> {
    device.state().cells.values().copied().collect()
}

#[tokio::test]
async fn a_write_takes_the_address_s_type_and_scale_and_touches_nothing_else() {
    let (device, reader) = connect(&["holding:0:u16:scale=0.5", "holding:2:f32:low_first"]).await;
    assert_eq!(reader.source.writer().write(0, 87.4).await, Ok(87.5));
    assert_eq!(reader.source.writer().write(1, 7.5).await, Ok(7.5));
    assert_eq!(cells(&device), [175, 7, 0, 0x40F0]);
}

#[tokio::test]
async fn a_value_that_does_not_fit_is_not_written() {
    let (device, reader) = connect(&["holding:0"]).await;
    for value in [-1.0, 65536.0, f64::NAN, f64::INFINITY] {
        assert!(reader.source.writer().write(0, value).await.unwrap_err().contains("does not fit"));
    }
    assert_eq!(cells(&device), [7; 4]);
}

#[tokio::test]
async fn the_result_is_what_the_device_holds_and_not_what_was_sent() {
    let (device, reader) = connect(&["holding:0"]).await;
    device.state().ignores_writes = true;
    assert_eq!(reader.source.writer().write(0, 120.0).await, Ok(7.0));
}

#[tokio::test]
async fn a_device_without_the_single_write_functions_gets_the_multiple_ones() {
    let (device, reader) = connect(&["holding:0", "coil:1"]).await;
    device.state().unknown_functions = vec![5, 6];
    assert_eq!(reader.source.writer().write(0, 120.0).await, Ok(120.0));
    assert_eq!(reader.source.writer().write(1, 0.0).await, Ok(0.0));
    assert_eq!(cells(&device), [120, 0, 7, 7]);
}

#[tokio::test]
async fn a_refused_write_is_explained() {
    let (_device, reader) = connect(&["holding:0", "holding:40"]).await;
    let error = reader.source.writer().write(1, 1.0).await.unwrap_err();
    assert!(
        error.contains("cannot write `holding:40`") && error.contains("exception 2"),
        "{error}"
    );
}

#[tokio::test]
async fn a_write_made_while_the_device_is_silent_does_not_land_later() {
    let (device, reader) = connect(&["holding:0", "holding:1"]).await;
    device.state().silent_units = vec![1];
    reader.fault("no valid answer").await;
    assert!(reader.source.writer().write(0, 150.0).await.is_err());
    device.state().silent_units.clear();
    reader.health_when(|health| health.up).await;
    assert_eq!(reader.source.writer().write(1, 1.0).await, Ok(1.0));
    assert_eq!(cells(&device), [7, 1, 7, 7]);
}

#[tokio::test]
async fn a_write_that_shows_late_is_read_again_while_the_polls_go_on() {
    let device = Device::start("tcp", &[(0, 7), (50, 7)]).await;
    let reader = device.read(json!({ "poll_ms": 5 }), &["holding:50"], &["holding:0"]);
    reader.health_when(|health| health.up).await;
    device.state().write_delay = Duration::from_millis(300);
    assert_eq!(reader.confirm(0, 130.0, Rounding::Down).await, Ok(130.0));
    let requests = device.state().requests.clone();
    let after = requests.iter().skip_while(|request| request.0 != 6);
    let read: Vec<_> = after.filter(|request| request.0 == 3).map(|request| request.1).collect();
    let last = read.iter().rposition(|at| *at == 0).unwrap();
    assert!(read[0] == 0 && read[..last].contains(&50), "{read:?}");
}

#[tokio::test]
async fn a_write_is_confirmed_at_the_registers_own_resolution() {
    let writes = ["holding:0:u16:scale=0.1", "holding:1:i16:scale=0.006103515625"];
    let (device, reader) = connect(&writes).await;
    assert!((reader.confirm(0, 1.24, Rounding::Up).await.unwrap() - 1.3).abs() < 1e-9);
    assert!((reader.confirm(1, 87.0, Rounding::Up).await.unwrap() - 87.0).abs() < 0.01);
    assert_eq!(cells(&device)[..2], [13, 14254]);
}

#[tokio::test]
async fn a_write_survives_one_lost_answer_and_the_abandoned_connection_is_reset() {
    let device = Device::start("tcp", &[(0, 7), (50, 7)]).await;
    let reader = device.read(json!({ "timeout_ms": 200 }), &["holding:50"], &["holding:0"]);
    reader.health_when(|health| health.up).await;
    device.state().mishap = Some((0, Mishap::Lost));
    assert_eq!(reader.confirm(0, 130.0, Rounding::Down).await, Ok(130.0));
    assert!(device.state().resets > 0);
}
