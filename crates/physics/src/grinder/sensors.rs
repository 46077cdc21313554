//! What the power cell and the vibration pick-up make of the cut.

use std::f64::consts::TAU;

use nalgebra::Complex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::GrinderSpec;

const DRIFT_PERIOD_S: f64 = 600.0;

/// What one step leaves of each filter's state. Steps are nearly always equal, so it is kept.
#[derive(Clone, Debug, Default)]
struct Decay {
    dt_s: f64,
    drag: Complex<f64>,
    lag: f64,
    noise: f64,
    fresh_noise: f64,
}

impl Decay {
    fn over(dt_s: f64, spec: &GrinderSpec) -> Self {
        let left = |time_s: f64| if time_s > 0.0 { (-dt_s / time_s).exp() } else { 0.0 };
        let (sin, cos) = (TAU * spec.drag_ring_hz * dt_s).sin_cos();
        let noise = left(spec.noise_correlation_s);
        Self {
            dt_s,
            drag: Complex::new(cos, sin) * left(spec.drag_rise_s),
            lag: left(spec.sensor_lag_s),
            noise,
            fresh_noise: (1.0 - noise * noise).sqrt(),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Sensors {
    rng: ChaCha8Rng,
    decay: Decay,
    /// The real part is the drag; the imaginary part carries its ringing.
    drag_kw: Complex<f64>,
    lagged_kw: f64,
    /// In standard deviations.
    noise: f64,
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
        Self { rng, decay: Decay::over(0.0, spec), drag_kw: 0.0.into(), lagged_kw: 0.0, noise }
    }

    /// The reading of total power, given the load from cutting or dressing.
    pub(super) fn power_kw(
        &mut self,
        spec: &GrinderSpec,
        time_s: f64,
        dt_s: f64,
        load_kw: f64,
        coolant: bool,
    ) -> f64 {
        if dt_s != self.decay.dt_s {
            self.decay = Decay::over(dt_s, spec);
        }
        let settled_kw = if coolant { spec.drag_kw } else { 0.0 };
        self.drag_kw = (self.drag_kw - settled_kw) * self.decay.drag + settled_kw;
        let true_kw = load_kw + self.drag_kw.re;
        self.lagged_kw = true_kw + (self.lagged_kw - true_kw) * self.decay.lag;
        let fresh: f64 = self.rng.sample(StandardNormal);
        self.noise = self.noise * self.decay.noise + fresh * self.decay.fresh_noise;

        let mut power_kw = spec.idle_kw
            + tone(spec.idle_drift_kw, 1.0 / DRIFT_PERIOD_S, time_s)
            + self.lagged_kw
            + spec.noise_kw * self.noise
            + tone(spec.ripple_kw, spec.mains_hz, time_s);
        if spec.spikes_per_s > 0.0 && self.rng.random::<f64>() < spec.spikes_per_s * dt_s {
            power_kw += spec.spike_kw;
        }
        if spec.resolution_kw >= f64::EPSILON {
            power_kw = (power_kw / spec.resolution_kw).round() * spec.resolution_kw;
        }
        power_kw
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
