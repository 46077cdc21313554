//! The logic of `plc/GrindgateAdvice.st`. Both are tested against `tests/plc-cases.csv`.

const WATCHDOG_S: f64 = 2.0;
/// Beats closer together than this were held up in the network, and count as one.
const SPACING_S: f64 = 0.2;
const ARMING_BEATS: u8 = 4;
const LIMITS_PCT: [f64; 2] = [10.0, 200.0];
const LIMITS_DWELL_S: [f64; 2] = [0.0, 30.0];

/// What a gateway has written, or what the machine is to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Commands {
    pub(crate) override_pct: f64,
    /// 0 for the programmed dwell.
    pub(crate) dwell_s: f64,
    pub(crate) dress: bool,
    pub(crate) heartbeat: f64,
}

pub(crate) const NEUTRAL: Commands =
    Commands { override_pct: 100.0, dwell_s: 0.0, dress: false, heartbeat: 0.0 };

/// Where the machine's own sequence is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Step {
    BetweenParts,
    Controlled,
    Other,
}

#[derive(Default)]
pub(crate) struct Plc {
    heartbeat: f64,
    beat_s: f64,
    counted_s: f64,
    fresh_beats: u8,
    pub(crate) following: bool,
}

impl Plc {
    /// One scan. It gives what the machine is to do.
    pub(crate) fn scan(&mut self, now_s: f64, written: Commands, step: Step) -> Commands {
        if written.heartbeat != self.heartbeat && written.heartbeat.is_finite() {
            (self.heartbeat, self.beat_s) = (written.heartbeat, now_s);
            if now_s - self.counted_s >= SPACING_S {
                (self.fresh_beats, self.counted_s) =
                    (ARMING_BEATS.min(self.fresh_beats + 1), now_s);
            }
        } else if now_s - self.beat_s >= WATCHDOG_S {
            self.fresh_beats = 0;
        }
        self.following =
            self.fresh_beats == ARMING_BEATS && (self.following || step == Step::BetweenParts);
        if !self.following {
            return NEUTRAL;
        }
        let within = |value: f64, [least, most]: [f64; 2]| {
            Some(value.clamp(least, most)).filter(|_| value.is_finite())
        };
        let override_pct = within(written.override_pct, LIMITS_PCT);
        Commands {
            override_pct: override_pct.filter(|_| step == Step::Controlled).unwrap_or(100.0),
            dwell_s: within(written.dwell_s, LIMITS_DWELL_S).unwrap_or(0.0),
            dress: written.dress,
            ..NEUTRAL
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_does_what_the_shipped_program_is_tested_to_do() {
        let (mut plc, mut now_ms) = (Plc::default(), 0);
        let mut written = Commands { override_pct: 130.0, ..NEUTRAL };
        for case in include_str!("../../../tests/plc-cases.csv").lines().skip(1) {
            let cells: Vec<_> = case.split(',').collect();
            let [ms, beat_every_ms, feed_pct] =
                [0, 1, 3].map(|at| cells[at].parse::<u32>().unwrap());
            let step = match cells[2] {
                "idle" => Step::BetweenParts,
                "roughing" => Step::Controlled,
                _ => Step::Other,
            };
            let mut in_force = NEUTRAL;
            for elapsed_ms in (0..ms).step_by(10) {
                now_ms += 10;
                written.heartbeat += f64::from(elapsed_ms.checked_rem(beat_every_ms) == Some(0));
                in_force = plc.scan(f64::from(now_ms) / 1000.0, written, step);
            }
            assert_eq!(in_force.override_pct, f64::from(feed_pct), "{case}");
        }
    }
}
