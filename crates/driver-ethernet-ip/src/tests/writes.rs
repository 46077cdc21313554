use grindgate_driver::Rounding::{Down, Nearest, Up};
use serde_json::json;

use super::controller::{Mishap, controller, dint, real, string, typed};

#[tokio::test]
async fn a_write_takes_the_tag_s_own_type_and_touches_no_other_bit() {
    let tags = |percent, dwell, dress, status, flags| {
        [
            ("Percent", typed(0xC3, &[percent, 0])),
            ("Dwell", real(dwell)),
            ("Dress", typed(0xC1, &[dress])),
            ("Status", dint(status)),
            ("Flags[1]", typed(0xD3, &[flags, 0, 0, 7])),
        ]
    };
    let controller = controller(&tags(100, f32::NAN, 0, 0x0707, 1)).await;
    let writes = ["Percent", "Dwell", "Dress", "Status.9", "Flags[37]"];
    let reader = controller.read(json!({}), &[], &writes);
    let values = [(130.6, 130.0), (1.25, 1.25), (1.0, 1.0), (0.0, 0.0), (1.0, 1.0)];
    for (index, (value, stored)) in values.into_iter().enumerate() {
        assert_eq!(reader.confirm(index, value, Down).await, Ok(stored));
    }
    for (index, value) in [(0, 32768.0), (1, f64::NAN), (2, 2.0)] {
        assert!(reader.confirm(index, value, Up).await.unwrap_err().contains("does not fit"));
    }
    let expected = tags(130, 1.25, 1, 0x0507, 0x21).map(|(name, data)| (name.into(), data));
    assert_eq!(controller.state().tags, expected.into());
}

#[tokio::test]
async fn a_tag_that_cannot_be_written_is_named() {
    let controller = controller(&[("Limit", dint(1)), ("Part", string(0x0FCE, "", 84))]).await;
    controller.state().read_only = vec!["Limit"];
    let reader = controller.read(json!({}), &[], &["Limit", "Part", "Nothing"]);
    for (index, words) in ["External Access", "it is a string", "no such tag"].iter().enumerate() {
        let why = reader.confirm(index, 2.0, Nearest).await.unwrap_err();
        assert!(why.starts_with("cannot write `") && why.contains(words), "{why}");
    }
    reader.health_when(|health| health.warnings.contains_key("write_address")).await;
}

#[tokio::test]
async fn a_tag_that_changes_its_type_is_written_in_the_new_one() {
    let controller = controller(&[("Load", real(0.0)), ("Percent", dint(100))]).await;
    let reader = controller.read(json!({}), &["Load"], &["Percent"]);
    assert_eq!(reader.confirm(0, 110.0, Down).await, Ok(110.0));
    controller.state().tags.insert("Percent".into(), real(100.0));
    assert!(reader.confirm(0, 120.0, Down).await.unwrap_err().contains("changed its type"));
    assert_eq!(reader.confirm(0, 120.0, Down).await, Ok(120.0));
    assert_eq!(controller.state().tags["Percent"], real(120.0));
}

#[tokio::test]
async fn a_write_survives_one_lost_reply_and_the_abandoned_connection_is_reset() {
    let controller = controller(&[("Percent", dint(100))]).await;
    let reader =
        controller.read(json!({ "poll_ms": 60_000, "timeout_ms": 300 }), &[], &["Percent"]);
    reader.health_when(|health| health.up).await;
    controller.state().mishap = Some(Mishap::Lost);
    assert_eq!(reader.confirm(0, 130.0, Down).await, Ok(130.0));
    assert!(controller.resets() > 0);
}
