use grindgate_board::Health;
use grindgate_core::{DressBasis, Event, FitQuality, Outcome, WheelState};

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

/// Grinds features of part 1, each with its tau, residual and residual limit.
async fn grind_shaft(gateway: &Gateway, recipe: &str, features: &[(f64, f64, f64)]) {
    for (feature, &(tau_s, residual_um, limit_um)) in (1..).zip(features) {
        let before = gateway.board.machine(MACHINE).unwrap().last_cycle;
        let mut commit = commit(before.map_or(1, |record| record.cycle + 1));
        let record = &mut commit.cycle.as_mut().unwrap().0;
        (record.part, record.feature, record.recipe) = (Some(1), Some(feature), recipe.into());
        (record.tau_limit_s, record.residual_limit_um) = (Some(2.0 * tau_s), Some(limit_um));
        (record.measured.tau_s, record.measured.residual_um) = (Some(tau_s), Some(residual_um));
        gateway.store.submit_waiting(commit).await;
        gateway.store.flush().await;
    }
}

#[tokio::test]
async fn each_feature_has_its_own_series_and_the_plain_ones_never_mix_two() {
    let gateway = Gateway::new();
    grind_shaft(&gateway, "shaft", &[(0.5, 1.0, 4.0), (1.0, 2.0, 1.0), (1.5, 4.0, 8.0)]).await;
    let third = r#"feature_tau_seconds{machine="bore-1",feature="3"}"#;
    for (series, value) in [
        (r#"tau_seconds{machine="bore-1"}"#, 0.5),
        (r#"tau_limit_seconds{machine="bore-1"}"#, 1.0),
        (r#"residual_meters{machine="bore-1"}"#, 2e-6),
        (r#"residual_limit_meters{machine="bore-1"}"#, 1e-6),
        (r#"feature_tau_limit_seconds{machine="bore-1",feature="2"}"#, 2.0),
        (third, 1.5),
        (r#"parts_total{machine="bore-1"}"#, 1.0),
    ] {
        assert_eq!(gateway.metric(series), Some(value), "{series}");
    }
    grind_shaft(&gateway, "ring", &[(0.25, 1.0, 4.0)]).await;
    assert_eq!(gateway.metric(third), None);
    assert_eq!(gateway.metric(r#"residual_meters{machine="bore-1"}"#), Some(1e-6));
}

#[tokio::test]
async fn a_wheel_is_unknown_until_its_advice_has_a_basis() {
    let gateway = Gateway::new();
    let basis =
        |name| gateway.metric(&format!(r#"dress_basis{{machine="bore-1",basis="{name}"}}"#));
    assert_eq!((basis("none"), basis("power")), (Some(1.0), Some(0.0)));
    assert_eq!(gateway.metric(r#"wear_ratio{machine="bore-1"}"#), None);

    let mut commit = commit(1);
    let advice = commit.dress.as_mut().unwrap();
    (advice.dress_basis, advice.wheel_state) = (Some(DressBasis::Power), Some(WheelState::Due));
    (advice.wear_pct, advice.parts_until_dress_low) = (Some(125.0), Some(0));
    gateway.store.submit_waiting(commit).await;
    gateway.store.flush().await;
    assert_eq!((basis("none"), basis("power")), (Some(0.0), Some(1.0)));
    for (series, value) in [
        (r#"wear_ratio{machine="bore-1"}"#, 1.25),
        (r#"wheel_state{machine="bore-1",state="due"}"#, 1.0),
        (r#"wheel_state{machine="bore-1",state="working"}"#, 0.0),
        (r#"parts_until_dress_low{machine="bore-1"}"#, 0.0),
    ] {
        assert_eq!(gateway.metric(series), Some(value), "{series}");
    }
}
