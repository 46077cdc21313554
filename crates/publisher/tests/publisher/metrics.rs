use grindgate_board::Health;
use grindgate_core::{Event, FitQuality, Outcome};

use crate::gateway::*;

#[tokio::test]
async fn cycles_and_events_are_counted_and_gauges_are_in_base_units() {
    let gateway = Gateway::new();
    assert_eq!(gateway.metric(r#"cycles_total{machine="bore-1",outcome="aborted"}"#), Some(0.0));
    let (mut good, mut aborted) = (commit(1), commit(2));
    good.cycle.as_mut().unwrap().0.measured.residual_um = Some(2.0);
    let measured = &mut aborted.cycle.as_mut().unwrap().0.measured;
    (measured.outcome, measured.fit, measured.tau_s) =
        (Outcome::Aborted, FitQuality::Poor, Some(9.0));
    measured.energy_kj = Some(f64::NAN);
    let mut event = Event::default();
    (event.machine, event.kind) = (MACHINE.into(), "overload".into());
    aborted.events = vec![event];
    gateway.store.submit(good);
    gateway.store.submit(aborted);
    gateway.store.flush().await;
    gateway.board.edit_machine(MACHINE, |status| status.power_kw = Some(1.5));
    gateway.advise(80.0, fresh());

    let expected = [
        (r#"cycles_total{machine="bore-1",outcome="complete"}"#, 1.0),
        (r#"cycles_total{machine="bore-1",outcome="aborted"}"#, 1.0),
        (r#"events_total{machine="bore-1",kind="overload"}"#, 1.0),
        (r#"tau_seconds{machine="bore-1"}"#, 0.75),
        (r#"residual_meters{machine="bore-1"}"#, 2e-6),
        (r#"power_watts{machine="bore-1"}"#, 1500.0),
        (r#"dress_recommended{machine="bore-1"}"#, 1.0),
        (r#"feed_override_ratio{machine="bore-1"}"#, 0.8),
        ("outbox_messages", 3.0),
        ("commit_seconds_count", 2.0),
    ];
    for (series, value) in expected {
        assert_eq!(gateway.metric(series), Some(value), "{series}");
    }
    assert!(!gateway.metrics.render().contains("NaN"));
}

#[tokio::test]
async fn a_dead_machine_keeps_its_counters_and_loses_its_gauges() {
    let gateway = Gateway::new();
    gateway.grind([1]).await;
    gateway.advise(80.0, fresh());
    gateway.set_power(Health::Stale);
    let text = gateway.metrics.render();
    let gauges = text.lines().filter(|line| line.contains("bore-1") && !line.contains("_total{"));
    let expected = [
        r#"grindgate_machine_up{machine="bore-1"} 0"#,
        r#"grindgate_signal_up{machine="bore-1",signal="power"} 0"#,
    ];
    assert_eq!(gauges.collect::<Vec<_>>(), expected);
    assert_eq!(gateway.metric(r#"cycles_total{machine="bore-1",outcome="complete"}"#), Some(1.0));
}

#[tokio::test]
async fn lapsed_advice_and_a_removed_machine_are_absent_and_a_name_stays_text() {
    let gateway = Gateway::new();
    gateway.grind([1]).await;
    gateway.advise(80.0, fresh());
    gateway.board.edit_machine(MACHINE, |status| status.feed.as_mut().unwrap().valid_until_ms = 1);
    assert_eq!(gateway.metric(r#"feed_override_ratio{machine="bore-1"}"#), None);
    gateway.board.set_machines(["a\"b\n"]);
    assert!(!gateway.metrics.render().contains(MACHINE));
    assert_eq!(gateway.metric(r#"machine_up{machine="a\"b\n"}"#), Some(0.0));
}
