//! What the power cell and the vibration pick-up make of the cut.

use std::f64::consts::TAU;

use nalgebra::Complex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::spec::GrinderSpec;
use super::upsets::Spells;

const DRIFT_PERIOD_S: f64 = 600.0;
/// The correlation time of turbulent drag.
const EDDY_S: f64 = 0.05;
/// A poll that is due within this time is made, so that rounding does not skip one.
const POLL_SLACK_S: f64 = 1e-6;

/// What the spindle is doing.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    /// From cutting or dressing.
    pub(super) power_kw: f64,
    pub(super) coolant: bool,
    pub(super) idling: bool,
}

/// What is left after `dt_s` of something that falls by 1/e in `time_s`.
fn left(dt_s: f64, time_s: f64) -> f64 {
    if time_s > 0.0 { (-dt_s / time_s).exp() } else { 0.0 }
}

/// What one step leaves of each filter's state. Steps are nearly always equal, so it is kept.
#[derive(Clone, Debug, Default)]
struct Decay {
    dt_s: f64,
    drag: Complex<f64>,
    drive: Complex<f64>,
    eddy: f64,
    lag: f64,
}

impl Decay {
    fn over(dt_s: f64, spec: &GrinderSpec) -> Self {
        let ringing = |frequency_hz: f64, time_s: f64| {
            let (sin, cos) = (TAU * frequency_hz * dt_s).sin_cos();
            Complex::new(cos, sin) * left(dt_s, time_s)
        };
        Self {
            dt_s,
            drag: ringing(spec.drag_ring_hz, spec.drag_rise_s),
            drive: ringing(spec.drive_ring_hz, spec.drive_ring_s),
            eddy: left(dt_s, EDDY_S),
            lag: left(dt_s, spec.sensor_lag_s),
        }
    }
}

/// Moves noise of unit size on by a step that leaves `kept` of it.
fn wander(noise: f64, kept: f64, rng: &mut impl Rng) -> f64 {
    noise * kept + rng.sample::<f64, _>(StandardNormal) * (1.0 - kept * kept).sqrt()
}

#[derive(Clone, Debug)]
pub(super) struct Sensors {
    rng: ChaCha8Rng,
    decay: Decay,
    /// The real part is the drag; the imaginary part carries its ringing.
    drag_kw: Complex<f64>,
    /// The drive's one mode.
    drive_kw: Complex<f64>,
    lagged_kw: f64,
    /// In standard deviations, as is the next.
    noise: f64,
    eddy: f64,
    dips: Option<Spells>,
    no_values: Option<Spells>,
    /// The meter's reading, and when it is next renewed.
    held_kw: f64,
    poll_s: f64,
}

fn tone(amplitude: f64, frequency_hz: f64, time_s: f64) -> f64 {
    if amplitude == 0.0 { 0.0 } else { amplitude * (TAU * (frequency_hz * time_s).fract()).sin() }
}

impl Sensors {
    pub(super) fn new(spec: &GrinderSpec) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(spec.seed);
        // A stream of its own, so that the blanks do not depend on the sample rate.
        rng.set_stream(1);
        let noise = rng.sample(StandardNormal);
        Self {
            rng,
            decay: Decay::over(0.0, spec),
            drag_kw: 0.0.into(),
            drive_kw: 0.0.into(),
            lagged_kw: 0.0,
            noise,
            eddy: 0.0,
            dips: Spells::new(spec.dips_per_min, spec.dip_s, spec.seed, 2),
            no_values: Spells::new(spec.no_values_per_min, spec.no_value_s, spec.seed, 3),
            held_kw: 0.0,
            poll_s: 0.0,
        }
    }

    /// Passes the load of the last `dt_s` through the drive and the power cell.
    pub(super) fn follow(&mut self, spec: &GrinderSpec, time_s: f64, dt_s: f64, load: Load) {
        if dt_s != self.decay.dt_s {
            self.decay = Decay::over(dt_s, spec);
        }
        let settled_kw = if load.coolant { spec.drag_kw } else { 0.0 };
        self.drag_kw = (self.drag_kw - settled_kw) * self.decay.drag + settled_kw;
        let mut true_kw = load.power_kw + self.drag_kw.re;
        if spec.drive_ring_hz > 0.0 {
            // A mass on a spring: a step gives 1 - exp(-t / T) (cos wt + sin wt / (w T)).
            self.drive_kw = (self.drive_kw - true_kw) * self.decay.drive + true_kw;
            let radians = (TAU * spec.drive_ring_hz * spec.drive_ring_s).max(f64::MIN_POSITIVE);
            true_kw = self.drive_kw.re + self.drive_kw.im / radians;
        }
        if spec.drag_turbulence_pct > 0.0 {
            self.eddy = wander(self.eddy, self.decay.eddy, &mut self.rng);
            true_kw += self.drag_kw.re * spec.drag_turbulence_pct / 100.0 * self.eddy;
        }
        if self.dips.as_mut().is_some_and(|dips| dips.is_on(time_s)) && load.idling {
            true_kw -= spec.idle_kw * spec.dip_pct / 100.0;
        }
        self.lagged_kw = true_kw + (self.lagged_kw - true_kw) * self.decay.lag;
    }

    /// The reading of total power, `dt_s` after the last.
    pub(super) fn power_kw(&mut self, spec: &GrinderSpec, time_s: f64, dt_s: f64) -> f64 {
        self.noise = wander(self.noise, left(dt_s, spec.noise_correlation_s), &mut self.rng);
        let mut power_kw = spec.idle_kw
            + tone(spec.idle_drift_kw, 1.0 / DRIFT_PERIOD_S, time_s)
            + self.lagged_kw
            + spec.noise_kw * self.noise
            + tone(spec.ripple_kw, spec.mains_hz, time_s);
        if spec.warm_up_pct > 0.0 {
            power_kw += spec.idle_kw * spec.warm_up_pct / 100.0 * left(time_s, spec.warm_up_s);
        }
        if spec.spikes_per_s > 0.0 && self.rng.random::<f64>() < spec.spikes_per_s * dt_s {
            power_kw += spec.spike_kw;
        }
        if spec.resolution_kw >= f64::EPSILON {
            power_kw = (power_kw / spec.resolution_kw).round() * spec.resolution_kw;
        }
        if spec.meter_poll_s < POLL_SLACK_S {
            self.held_kw = power_kw;
        } else if time_s + POLL_SLACK_S >= self.poll_s {
            let polls = ((time_s + POLL_SLACK_S) / spec.meter_poll_s).floor();
            (self.held_kw, self.poll_s) = (power_kw, (polls + 1.0) * spec.meter_poll_s);
        }
        let missing = self.no_values.as_mut().is_some_and(|spells| spells.is_on(time_s));
        if missing { spec.no_value_code } else { self.held_kw }
    }

    /// The pick-up's reading. `cut` is there while the wheel is on the work.
    pub(super) fn vibration(&mut self, spec: &GrinderSpec, time_s: f64, cut: Option<Cut>) -> f64 {
        let levels = &spec.vibration;
        let noise: f64 = self.rng.sample(StandardNormal);
        let steady = tone(levels.unbalance, spec.wheel_rpm / 60.0, time_s)
            + tone(levels.hum, spec.mains_hz, time_s);
        let Some(cut) = cut else { return steady + levels.noise * noise };
        let chatter = levels.chatter.as_ref().filter(|chatter| cut.part >= chatter.from_part);
        let chatter = chatter.map_or(0.0, |chatter| {
            let growth = chatter.growth_per_s * cut.since_touch_s
                + chatter.growth_per_part.ln() * f64::from(cut.earlier_parts);
            let amplitude = (chatter.amplitude * growth.exp()).min(chatter.limit);
            tone(amplitude, chatter.frequency_hz, time_s)
        });
        steady + 2.0 * levels.noise * noise + chatter
    }
}

/// What chatter depends on.
pub(super) struct Cut {
    pub(super) part: u64,
    /// Parts that this wheel has ground since it was dressed.
    pub(super) earlier_parts: u32,
    pub(super) since_touch_s: f64,
}
