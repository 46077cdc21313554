use super::*;

fn frames(aligner: &mut Aligner) -> Vec<Frame> {
    std::iter::from_fn(|| aligner.pop()).collect()
}

fn push_power(aligner: &mut Aligner, times_s: impl IntoIterator<Item = f64>) {
    times_s
        .into_iter()
        .for_each(|time_s| aligner.push(Signal::Power, time_s, Reading::Number(1.0)));
}

#[test]
fn a_frame_waits_for_a_late_signal_and_takes_the_value_in_force_at_its_time() {
    let mut aligner = Aligner::new(&[Signal::Power, Signal::Feed]);
    push_power(&mut aligner, [0.1, 0.2, 0.3, 0.4]);
    assert_eq!(frames(&mut aligner), []);
    aligner.push(Signal::Feed, 0.15, Reading::Number(4.0));
    aligner.push(Signal::Feed, 0.3, Reading::Number(2.0));
    let feeds: Vec<_> = frames(&mut aligner).iter().map(|frame| frame.feed_mm_s).collect();
    assert_eq!(feeds, [None, Some(4.0), Some(2.0)]);
    aligner.complete_until(Signal::Feed, 0.5);
    assert_eq!(frames(&mut aligner)[0].feed_mm_s, Some(2.0));
}

#[test]
fn a_silent_signal_holds_power_up_for_three_seconds_and_a_lost_one_not_at_all() {
    let mut aligner = Aligner::new(CNC);
    aligner.push(Signal::Feed, 0.0, Reading::Number(4.0));
    push_power(&mut aligner, (1..=10).map(|k| 0.5 * f64::from(k)));
    assert_eq!(frames(&mut aligner).last().unwrap().time_s, 1.5);
    CNC.iter().for_each(|signal| aligner.lose(*signal));
    let last = frames(&mut aligner).pop().unwrap();
    assert_eq!((last.time_s, last.feed_mm_s), (5.0, None));
}

#[test]
fn repeated_backward_and_invalid_times_are_dropped_and_counted() {
    let mut aligner = Aligner::new(&[]);
    push_power(&mut aligner, [1.0, 1.0, 0.9, f64::NAN, 1e300, 1.1]);
    assert_eq!((frames(&mut aligner).len(), aligner.dropped()), (2, 4));
}

#[test]
fn one_wild_time_does_not_shut_out_the_samples_after_it() {
    let mut aligner = Aligner::new(&[]);
    push_power(&mut aligner, [1.0, 1.1, 1e9, 1.2, 1.3]);
    assert_eq!(frames(&mut aligner).pop().unwrap().time_s, 1.3);
}

#[test]
fn power_that_is_held_or_lost_still_moves_time_on() {
    let mut aligner = Aligner::new(&[]);
    push_power(&mut aligner, [0.0]);
    aligner.complete_until(Signal::Power, 1.0);
    let held = frames(&mut aligner);
    assert!(held.len() > 5 && held.iter().all(|frame| frame.power_kw == Some(1.0)));
    aligner.lose(Signal::Power);
    aligner.complete_until(Signal::Power, 2.0);
    let lost = frames(&mut aligner);
    assert!(lost.len() > 5 && lost.iter().all(|frame| frame.power_kw.is_none()));
}
