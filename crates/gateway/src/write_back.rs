//! Writes a machine's advice to its controller. This is the only code that asks a driver to write,
//! and it reads nothing but the machine's own status, so no network request can cause a write.

use std::sync::Arc;
use std::time::{Duration, Instant};

use grindgate_board::{Board, Health, MachineStatus, SourceStatus};
use grindgate_core::{Dress, Severity, Signal};
use grindgate_driver::Writer;
use tokio::time::MissedTickBehavior;
use tokio_util::sync::CancellationToken;

use crate::config::{DwellUnit, WriteBackPlan};
use crate::machine::Machine;

const BEAT: Duration = Duration::from_millis(500);
/// How long sources that are still connecting are waited for at the start.
const SETTLING: Duration = Duration::from_secs(5);
/// Power must be back for this long, so that a loose wire cannot make the feed hunt.
const RECOVERY: Duration = Duration::from_secs(2);
/// The largest count that fits a PLC's INT.
const LAST_BEAT: u16 = 32767;

/// What the controller should hold, in the units of its addresses.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Setpoints {
    override_pct: f64,
    dwell: f64,
    dress_request: f64,
}

const NEUTRAL: Setpoints = Setpoints { override_pct: 100.0, dwell: 0.0, dress_request: 0.0 };

/// Advice within the plan's limits, or neutral where there is none to trust.
fn setpoints(plan: &WriteBackPlan, status: &MachineStatus, now_ms: i64) -> Setpoints {
    if !status.is_live() {
        return NEUTRAL;
    }
    let advice = status.feed.as_ref().filter(|advice| advice.valid_until_ms > now_ms);
    let override_pct = advice.and_then(|a| a.feed_override_pct).filter(|pct| pct.is_finite());
    let dwell_s = advice.and_then(|a| a.spark_out_needed_s).filter(|s| s.is_finite());
    // Up to the next 10 ms, since a dwell cut short leaves stock on the part.
    let dwell_ms = ((dwell_s.unwrap_or(0.0) * 100.0).ceil() * 10.0)
        .clamp(0.0, (plan.max_dwell_s * 1000.0).floor());
    let [lowest, highest] = plan.limits_pct;
    Setpoints {
        override_pct: override_pct.map_or(100.0, |pct| pct.round().clamp(lowest, highest)),
        dwell: if plan.dwell_unit == DwellUnit::Ms { dwell_ms } else { dwell_ms / 1000.0 },
        dress_request: status.dress.as_ref().is_some_and(|a| a.dress == Dress::Now).into(),
    }
}

/// Trusts power only once it has stayed good for a while after a loss.
#[derive(Default)]
struct Trust {
    lost: bool,
    back_at: Option<Instant>,
}

impl Trust {
    fn judge(&mut self, live: bool, now: Instant) -> bool {
        if !live {
            *self = Self { lost: true, back_at: None };
        } else if self.lost {
            self.lost = now - *self.back_at.get_or_insert(now) < RECOVERY;
        }
        !self.lost
    }
}

/// Whether the source of power, or the one to write to, has yet to connect or fail.
fn is_connecting(status: &MachineStatus, target: Option<&SourceStatus>) -> bool {
    status.signals.get(&Signal::Power).is_some_and(|power| power.health == Health::Waiting)
        || target.is_some_and(|source| !source.up && source.cause.is_none())
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Off,
    Active,
    Neutral,
    Failing,
}

pub(crate) struct WriteBack {
    plan: WriteBackPlan,
    writer: Writer,
    machine: Arc<Machine>,
    board: Board,
    mode: Mode,
    trust: Trust,
    written: Option<Setpoints>,
    beat: u16,
    started: Instant,
}

impl WriteBack {
    pub(crate) fn new(
        plan: WriteBackPlan,
        writer: Writer,
        machine: Arc<Machine>,
        board: Board,
    ) -> Self {
        Self {
            plan,
            writer,
            machine,
            board,
            mode: Mode::Off,
            trust: Trust::default(),
            written: None,
            beat: 0,
            started: Instant::now(),
        }
    }

    pub(crate) async fn run(mut self, stop: CancellationToken) {
        let mut beat = tokio::time::interval(BEAT);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let beating = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                _ = beat.tick() => true,
                () = self.machine.changed.notified() => false,
            };
            if beating || self.mode != Mode::Failing {
                self.update(beating, &stop).await;
            }
        }
        let (severity, message) = match self.write(NEUTRAL, None).await {
            Ok(()) => (Severity::Info, "Write-back is off, and neutral values are written.".into()),
            Err(cause) => (
                Severity::Alarm,
                format!("Write-back is off, and neutral values could not be written: {cause}."),
            ),
        };
        self.enter(Mode::Off, severity, &message).await;
    }

    async fn update(&mut self, beating: bool, stop: &CancellationToken) {
        let status = self.board.machine(&self.machine.id).unwrap_or_default();
        // The first moments of a start, with sources still connecting, are no change of mode.
        if self.mode == Mode::Off
            && self.started.elapsed() < SETTLING
            && is_connecting(&status, self.board.sources().get(&self.plan.source))
        {
            return;
        }
        let trusted = self.trust.judge(status.is_live(), Instant::now());
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let wanted = if trusted { setpoints(&self.plan, &status, now_ms) } else { NEUTRAL };
        // Each beat writes everything again, in case the controller has restarted.
        let held = self.written.take().filter(|_| !beating);
        let mut result = self.write(wanted, held).await;
        // On the way out, the time that is left belongs to the neutral values.
        if beating && result.is_ok() && !stop.is_cancelled() {
            self.beat = self.beat % LAST_BEAT + 1;
            result = self.write_one("heartbeat", self.plan.heartbeat, self.beat.into()).await;
        }
        self.written = result.is_ok().then_some(wanted);
        match result {
            Ok(()) if trusted => {
                let message = "Write-back is active: advice is written to the machine.";
                self.enter(Mode::Active, Severity::Info, message).await;
            }
            Ok(()) => {
                let message = "Write-back is neutral: there is no power signal.";
                self.enter(Mode::Neutral, Severity::Warning, message).await;
            }
            Err(cause) => {
                let message =
                    format!("Write-back is failing, so the heartbeat has stopped: {cause}.");
                self.enter(Mode::Failing, Severity::Alarm, &message).await;
            }
        }
    }

    /// Writes the values that differ from `held`. One failure does not keep the others back.
    async fn write(&self, wanted: Setpoints, held: Option<Setpoints>) -> Result<(), String> {
        type Field = fn(Setpoints) -> f64;
        let outputs: [(&str, Option<usize>, Field); 3] = [
            ("override", self.plan.feed_override, |s| s.override_pct),
            ("dwell", self.plan.dwell, |s| s.dwell),
            ("dress_request", self.plan.dress_request, |s| s.dress_request),
        ];
        let writes = outputs.into_iter().filter_map(|(name, address, field)| {
            let address = address.filter(|_| held.map(field) != Some(field(wanted)))?;
            Some(self.write_one(name, address, field(wanted)))
        });
        futures_util::future::join_all(writes).await.into_iter().collect()
    }

    async fn write_one(&self, name: &str, address: usize, value: f64) -> Result<(), String> {
        let written = self.writer.write(address, value).await;
        let read = written.map_err(|cause| format!("{name}: {}", cause.trim_end_matches('.')))?;
        // The address may be a 32-bit float.
        if (read - value).abs() <= 1e-5 * value.abs() {
            return Ok(());
        }
        Err(format!(
            "{name}: {value} was written and {read} read back. Check the address's type, and that \
             nothing else writes it"
        ))
    }

    async fn enter(&mut self, mode: Mode, severity: Severity, message: &str) {
        if std::mem::replace(&mut self.mode, mode) != mode {
            self.machine.note("write_back", severity, message).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use grindgate_board::SignalStatus;
    use grindgate_core::{DressAdvice, FeedAdvice};

    use super::*;

    fn plan(dwell_unit: DwellUnit) -> WriteBackPlan {
        WriteBackPlan {
            source: "cnc".into(),
            heartbeat: 0,
            feed_override: Some(1),
            dwell: Some(2),
            dress_request: Some(3),
            limits_pct: [60.0, 120.0],
            max_dwell_s: 4.0,
            dwell_unit,
        }
    }

    fn status(health: Health, override_pct: f64, dwell_s: f64) -> MachineStatus {
        let mut status = MachineStatus::default();
        status.signals = [(Signal::Power, SignalStatus::new("daq", health))].into();
        let feed = status.feed.insert(FeedAdvice::default());
        (feed.feed_override_pct, feed.spark_out_needed_s) = (Some(override_pct), Some(dwell_s));
        feed.valid_until_ms = 1000;
        status.dress.insert(DressAdvice::default()).dress = Dress::Now;
        status
    }

    #[test]
    fn advice_is_rounded_and_clamped() {
        let cases =
            [(87.4, 1.231, 87.0, 1240.0), (500.0, 9.0, 120.0, 4000.0), (-5.0, -1.0, 60.0, 0.0)];
        for (pct, dwell_s, override_pct, dwell) in cases {
            let got = setpoints(&plan(DwellUnit::Ms), &status(Health::Good, pct, dwell_s), 0);
            assert_eq!(got, Setpoints { override_pct, dwell, dress_request: 1.0 });
        }
        assert_eq!(
            setpoints(&plan(DwellUnit::S), &status(Health::Good, 90.0, 1.231), 0).dwell,
            1.24
        );
    }

    #[test]
    fn lapsed_or_meaningless_advice_and_a_lost_signal_give_neutral() {
        let plan = plan(DwellUnit::S);
        let still_dressing = Setpoints { dress_request: 1.0, ..NEUTRAL };
        assert_eq!(setpoints(&plan, &status(Health::Good, 80.0, 2.0), 1000), still_dressing);
        assert_eq!(setpoints(&plan, &status(Health::Good, f64::NAN, f64::NAN), 0), still_dressing);
        for health in [Health::Waiting, Health::Bad, Health::Stale, Health::Down] {
            assert_eq!(setpoints(&plan, &status(health, 80.0, 2.0), 0), NEUTRAL);
        }
    }

    #[test]
    fn power_that_comes_and_goes_is_not_trusted_until_it_has_stayed() {
        let (mut trust, start) = (Trust::default(), Instant::now());
        let looks = [(0, true), (1, false), (5, true), (6, false), (7, true), (8, true), (9, true)];
        let trusted = looks.map(|(s, live)| trust.judge(live, start + Duration::from_secs(s)));
        assert_eq!(trusted, [true, false, false, false, false, false, true]);
    }

    #[test]
    fn a_controller_that_connects_after_the_power_source_is_waited_for_unless_it_has_failed() {
        let (live, connecting) = (status(Health::Good, 80.0, 2.0), SourceStatus::default());
        assert!(is_connecting(&live, Some(&connecting)));
        let mut failed = connecting.clone();
        failed.cause = Some("refused".into());
        assert!(!is_connecting(&live, Some(&failed)));
        let mut up = connecting;
        up.up = true;
        assert!(!is_connecting(&live, Some(&up)));
    }
}
