//! Writes a machine's advice to its controller. This is the only code that asks a driver to write,
//! and it reads nothing but the machine's own status, so only its signals decide what is written.

mod setpoints;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use grindgate_board::{Board, Health, MachineStatus, SourceStatus, Task};
use grindgate_core::{EventKind, Severity, Signal};
use grindgate_driver::{Writer, timeline_s};
use tokio::time::{MissedTickBehavior, sleep};
use tokio_util::sync::CancellationToken;

use self::setpoints::{LAST_BEAT, NEUTRAL, Setpoints, Write};
use crate::config::WriteBackPlan;
use crate::machine::Machine;

const BEAT: Duration = Duration::from_millis(500);
/// The PLC's program trips after this long without a beat.
const WATCHDOG: Duration = Duration::from_secs(2);
/// After a failure the beat stops for at least this long, so that the PLC is sure to trip. Each
/// trial beat that fails doubles the pause, up to the longest.
const FIRST_SILENCE: Duration = Duration::from_secs(3);
const LONGEST_SILENCE: Duration = Duration::from_secs(24);
/// How long sources that are still connecting are waited for at the start.
const SETTLING: Duration = Duration::from_secs(5);
/// Power must be back for this long, so that a loose wire cannot make the feed hunt.
const RECOVERY: Duration = Duration::from_secs(2);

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
    /// When the last beat was read back, or given up.
    beat_at: Instant,
    /// While failing, how long after that the next may be tried.
    silence: Duration,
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
            beat_at: Instant::now(),
            silence: FIRST_SILENCE,
            started: Instant::now(),
        }
    }

    /// If `stop` is cancelled already, this only writes neutral, and waits for nothing else first.
    pub(crate) async fn run(mut self, stop: CancellationToken) {
        let pulse = self.board.tasks().enrol(Task::WriteBack(self.machine.id.to_string()), &stop);
        let mut beat = tokio::time::interval(BEAT);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let beating = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                _ = beat.tick() => true,
                () = self.machine.changed.notified() => false,
                () = sleep(self.raise_left()) => false,
            };
            pulse.beat();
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

    /// How long a raised feed may stand without news of the stage. No advice comes from a source
    /// that has stalled, so its end is timed here.
    fn raise_left(&self) -> Duration {
        let is_raised = self.written.is_some_and(|written| written.override_pct > 100.0);
        let left_s = if is_raised { self.machine.raise_until_s() - timeline_s() } else { f64::MAX };
        Duration::from_secs_f64(left_s.clamp(0.0, WATCHDOG.as_secs_f64()))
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
        let mode = self.mode;
        let result = match mode {
            Mode::Failing if !self.recover(stop).await => return,
            Mode::Failing => Ok(()),
            // No mode is reported before the PLC has had a beat.
            Mode::Off if !beating => return,
            _ => self.steer(self.wanted(&status, trusted), beating, stop).await,
        };
        match result {
            Ok(()) if trusted => {
                let message = "Write-back is active: advice is written to the machine.";
                self.enter(Mode::Active, Severity::Info, message).await;
            }
            Ok(()) => {
                let message = "Write-back is neutral: there is no power signal.";
                self.enter(Mode::Neutral, Severity::Warning, message).await;
            }
            Err(cause) => self.fail(&cause, stop).await,
        }
    }

    fn wanted(&self, status: &MachineStatus, trusted: bool) -> Setpoints {
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let mut wanted =
            if trusted { Setpoints::advised(&self.plan, status, now_ms) } else { NEUTRAL };
        if timeline_s() >= self.machine.raise_until_s() {
            wanted.override_pct = wanted.override_pct.min(100.0);
        }
        wanted
    }

    async fn steer(
        &mut self,
        wanted: Setpoints,
        beating: bool,
        stop: &CancellationToken,
    ) -> Result<(), String> {
        // Each beat writes everything again, in case the controller has restarted.
        let held = self.written.take().filter(|_| !beating);
        self.check_heard()?;
        self.write(wanted, held).await?;
        self.written = Some(wanted);
        // On the way out, the time that is left belongs to the neutral values.
        if beating && !stop.is_cancelled() {
            self.check_heard()?;
            let sent = self.send_beat().await.and_then(|()| self.check_heard());
            self.beat_at = Instant::now();
            sent?;
        }
        Ok(())
    }

    /// Fails if the PLC cannot be following, although every write may succeed.
    fn check_heard(&self) -> Result<(), String> {
        if let Some(cause) = self.writer.unheeded() {
            return Err(cause.trim_end_matches('.').into());
        }
        let pause = self.beat_at.elapsed();
        if self.mode != Mode::Off && pause > WATCHDOG {
            return Err(format!(
                "no beat got through for {:.1} s, so the PLC trips. Check the load on the \
                 gateway's computer, and how fast the controller answers",
                pause.as_secs_f64()
            ));
        }
        Ok(())
    }

    async fn send_beat(&mut self) -> Result<(), String> {
        self.beat = self.beat % LAST_BEAT + 1;
        self.confirm(Write::heartbeat(&self.plan, self.beat)).await
    }

    /// Writes neutral, and stops the beat.
    async fn fail(&mut self, cause: &str, stop: &CancellationToken) {
        (self.written, self.silence) = (None, FIRST_SILENCE);
        if stop.is_cancelled() {
            return;
        }
        let mut message = format!("Write-back is failing, so the heartbeat has stopped: {cause}.");
        if self.write(NEUTRAL, None).await.is_err() {
            message += " The last advice may stand until the PLC's watchdog trips.";
        }
        self.enter(Mode::Failing, Severity::Alarm, &message).await;
    }

    /// Writes neutral again. Once that works and the PLC has tripped, it tries a single beat, which
    /// is too little to arm the PLC. True if that works too.
    async fn recover(&mut self, stop: &CancellationToken) -> bool {
        let is_sound = self.write(NEUTRAL, None).await.is_ok() && self.writer.unheeded().is_none();
        if !is_sound || self.beat_at.elapsed() < self.silence || stop.is_cancelled() {
            return false;
        }
        self.silence = LONGEST_SILENCE.min(2 * self.silence);
        let sent = self.send_beat().await;
        self.beat_at = Instant::now();
        sent.is_ok()
    }

    /// Writes the values that differ from `held`. One failure does not keep the others back.
    async fn write(&self, wanted: Setpoints, held: Option<Setpoints>) -> Result<(), String> {
        let held: Vec<_> = held.iter().flat_map(|held| held.writes(&self.plan)).collect();
        let changed = wanted.writes(&self.plan).filter(|write| !held.contains(write));
        join_all(changed.map(|write| self.confirm(write))).await.into_iter().collect()
    }

    async fn confirm(&self, write: Write) -> Result<(), String> {
        write.judge(self.writer.confirm(write.address, write.value, write.rounding).await)
    }

    async fn enter(&mut self, mode: Mode, severity: Severity, message: &str) {
        if std::mem::replace(&mut self.mode, mode) != mode {
            self.machine.note(EventKind::WriteBack.name(), severity, message).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use grindgate_board::SignalStatus;

    use super::*;

    #[test]
    fn power_that_comes_and_goes_is_not_trusted_until_it_has_stayed() {
        let (mut trust, start) = (Trust::default(), Instant::now());
        let looks = [(0, true), (1, false), (5, true), (6, false), (7, true), (8, true), (9, true)];
        let trusted = looks.map(|(s, live)| trust.judge(live, start + Duration::from_secs(s)));
        assert_eq!(trusted, [true, false, false, false, false, false, true]);
    }

    #[test]
    fn a_controller_that_connects_after_the_power_source_is_waited_for_unless_it_has_failed() {
        let (mut live, connecting) = (MachineStatus::default(), SourceStatus::default());
        live.signals = [(Signal::Power, SignalStatus::new("daq", Health::Good))].into();
        assert!(is_connecting(&live, Some(&connecting)));
        let mut failed = connecting.clone();
        failed.cause = Some("refused".into());
        assert!(!is_connecting(&live, Some(&failed)));
        let mut up = connecting;
        up.up = true;
        assert!(!is_connecting(&live, Some(&up)));
    }
}
