//! Simulated machines of each kind that shops have, drawn at random from a seed.
//!
//! The ranges are those of the trade, and none was chosen by how the monitor does on it.

use grindgate_physics::grinder::{
    Changeover, GrinderSpec, Mishap, MishapKind, PlungeSpec, Process, Stage, StageSpec,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Plain,
    /// Turbulent drag as large as the cut, a drive that rings, and dips while idling.
    BeltDrive,
    /// A control's load value: smoothed, in coarse steps, and read 4 to 10 times a second.
    LoadMeter,
    Oscillating,
    Cam,
    CrankPin,
    Keyway,
    Surface,
    Traverse,
    /// Force goes as depth to a power of 0.6 to 0.9.
    SizeEffect,
    /// Two to five plunges a part.
    Journals,
    JournalsDragOn,
    CreepFeed,
    ThroughFeed,
    /// Power starts high after a fine dress, falls, and then climbs.
    SelfSharpening,
    Cbn,
    Glazing,
    /// Blanks scatter in hardness, and no stage shows the dressing.
    HardAndSoft,
    /// Each wheel sheds its grits before it is due, and is dressed four or five parts later.
    BreakDown,
    /// One dry part, one hard spot and one bump, all after the first wheel.
    Mishaps,
    /// A batch of another part number within the second wheel, and again within the third.
    Changeover,
    /// One trait each of signal, cut and wheel.
    Mixture,
}

impl Kind {
    pub(crate) const ALL: [Self; 22] = [
        Self::Plain,
        Self::BeltDrive,
        Self::LoadMeter,
        Self::Oscillating,
        Self::Cam,
        Self::CrankPin,
        Self::Keyway,
        Self::Surface,
        Self::Traverse,
        Self::SizeEffect,
        Self::Journals,
        Self::JournalsDragOn,
        Self::CreepFeed,
        Self::ThroughFeed,
        Self::SelfSharpening,
        Self::Cbn,
        Self::Glazing,
        Self::HardAndSoft,
        Self::BreakDown,
        Self::Mishaps,
        Self::Changeover,
        Self::Mixture,
    ];
}

/// A grinder, how fast it is sampled, and how many parts make three dress intervals.
#[derive(Clone, Debug)]
pub(crate) struct Machine {
    pub spec: GrinderSpec,
    pub rate_hz: f64,
    pub parts: u64,
}

/// A machine of this kind. Each wheel ends at a dullness of 1.6 to 1.7, unless it breaks down.
pub(crate) fn machine(kind: Kind, seed: u64) -> Machine {
    let mut draft = Draft::new(seed, kind as u64);
    if kind == Kind::Mixture {
        use Kind::*;
        let cut = draft.pick(&[Oscillating, CrankPin, Keyway, Surface, Journals, JournalsDragOn]);
        let wheel = draft.pick(&[SelfSharpening, Glazing, HardAndSoft]);
        let signal = draft.pick(&[BeltDrive, LoadMeter, Plain]);
        for kind in [cut, wheel, signal] {
            draft.add(kind);
        }
        draft.spec.warm_up_pct = draft.between(10.0, 30.0);
    } else {
        draft.add(kind);
    }
    draft.finish()
}

/// A short plain cycle, on a wheel of any shape of wear that is dressed every `interval` parts.
pub(crate) fn wearing(seed: u64, interval: f64) -> Machine {
    let mut draft = Draft::new(seed, Kind::ALL.len() as u64);
    let tau_s = draft.scale(0.2, 0.35);
    draft.plunge(tau_s, 2.5);
    (draft.rate_hz, draft.spec.idle_s) = (50.0, draft.between(2.0, 3.0));
    draft.spec.dress_every = interval as u32;
    draft.spec.tau_scatter_pct = draft.between(0.0, 6.0);
    draft.spec.wear.shape = draft.scale(0.7, 3.0);
    // A wheel needs some parts to break in, and more to wear out after that.
    if interval >= 10.0 {
        let (low, high) = draft.pick(&[(0.0, 1.0), (-30.0, -10.0), (20.0, 50.0), (30.0, 100.0)]);
        draft.spec.wear.dressed_pct = draft.between(low, high);
        draft.spec.wear.settle_parts = draft.scale(0.7, (interval / 10.0).min(7.0));
    }
    draft.glazed_share = draft.pick(&[0.0, 0.0, 0.0, 0.5, 0.9]);
    draft.finish()
}

struct Draft {
    rng: ChaCha8Rng,
    spec: GrinderSpec,
    rate_hz: f64,
    /// The power of steady roughing, on a wheel that has settled and has not worn.
    cut_kw: f64,
    /// The wheel's dullness on its last sound part.
    dullness: f64,
    /// How much of the wear is a rise in threshold power.
    glazed_share: f64,
}

impl Draft {
    /// A plain plunge grinder.
    fn new(seed: u64, stream: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(stream);
        let spec = GrinderSpec::default();
        let mut d = Self { rng, spec, rate_hz: 0.0, cut_kw: 0.0, dullness: 0.0, glazed_share: 0.0 };
        d.spec.seed = d.rng.random();
        d.rate_hz = d.pick(&[50.0, 100.0, 100.0, 200.0]);
        let cut_kw = d.scale(0.5, 8.0);
        d.levels(cut_kw);
        let tau_s = d.scale(0.35, 1.5);
        d.plunge(tau_s, 5.0);
        d.spec.drag_rise_s = d.between(0.05, 0.2);
        d.spec.noise_correlation_s = d.pick(&[0.0, 0.01, 0.03]);
        d.spec.sensor_lag_s = d.pick(&[0.0, 0.0, 0.015]);
        d.spec.warm_up_pct = d.pick(&[0.0, 0.0, 10.0]);
        d.spec.warm_up_s = d.between(600.0, 2400.0);
        d.spec.stock_scatter_pct = d.pick(&[0.0, 0.0, 5.0]);
        d.spec.tau_scatter_pct = d.between(0.0, 2.0);
        d.spec.lead_in_s = d.between(3.0, 8.0);
        d.spec.idle_s = d.between(4.0, 10.0);
        d.spec.idle_scatter_pct = d.between(0.0, 30.0);
        d.spec.dressing_s = d.between(1.5, 5.0);
        d.spec.dress_first = d.rng.random();
        d.spec.dress_every = d.rng.random_range(8..=14);
        d.spec.wear.shape = d.between(1.0, 1.7);
        d.dullness = d.between(1.6, 1.7);
        d
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.rng.random_range(low..=high)
    }

    /// As `between`, but even in the logarithm.
    fn scale(&mut self, low: f64, high: f64) -> f64 {
        self.between(low.ln(), high.ln()).exp()
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.random_range(0..choices.len())]
    }

    fn levels(&mut self, cut_kw: f64) {
        self.cut_kw = cut_kw;
        self.spec.idle_kw = cut_kw * self.scale(0.3, 4.0);
        self.spec.idle_drift_kw = self.spec.idle_kw * self.between(0.0, 0.005);
        self.spec.drag_kw = cut_kw * self.between(0.05, 0.3);
        self.spec.dressing_kw = cut_kw * self.between(0.04, 0.15);
        self.spec.noise_kw = cut_kw * self.scale(0.005, 0.025);
    }

    /// Sets up a plunge whose roughing cuts for about `roughing_s`, or longer if tau needs it.
    fn plunge(&mut self, tau_s: f64, roughing_s: f64) {
        let feed_mm_s = self.scale(0.01, 0.06);
        let air_mm = feed_mm_s * self.between(0.8, 2.0);
        self.spec.tau_s = vec![tau_s];
        self.spec.work_rpm = 60.0 / tau_s * self.between(2.5, 8.0);
        self.spec.air_gap_um = air_mm * 1e3;
        self.spec.air_gap_scatter_um = air_mm * self.between(50.0, 150.0);
        self.spec.runout_um = feed_mm_s * self.between(30.0, 150.0);
        self.spec.stages = self.stages(feed_mm_s, tau_s, roughing_s);
    }

    /// One to three feeds and a spark-out, as a setter would time them for this tau.
    fn stages(&mut self, feed_mm_s: f64, tau_s: f64, roughing_s: f64) -> Vec<StageSpec> {
        let cutting_s = roughing_s.max(6.0 * tau_s) * self.between(1.0, 1.5);
        let stock_mm = self.spec.air_gap_um * 1e-3 + feed_mm_s * cutting_s;
        let mut stages = vec![StageSpec::feed(Stage::Roughing, feed_mm_s, stock_mm)];
        let later = [(Stage::SemiFinishing, 0.3, 0.55), (Stage::Finishing, 0.1, 0.25)];
        for (stage, low, high) in later.into_iter().skip(self.pick(&[0, 0, 1, 1, 2])) {
            let feed_mm_s = feed_mm_s * self.between(low, high);
            let length_s = (tau_s * self.between(2.5, 4.5)).max(1.0);
            stages.push(StageSpec::feed(stage, feed_mm_s, feed_mm_s * length_s));
        }
        let dwell_s = (tau_s * self.between(2.5, 5.0)).max(1.0);
        stages.push(StageSpec::dwell(Stage::SparkOut, dwell_s));
        stages
    }

    fn feed_mm_s(&self) -> f64 {
        self.spec.stages[0].feed_mm_s.unwrap_or(1.0)
    }

    /// A plunge into work that turns slowly, with a tau of a few turns.
    fn slow_turning(&mut self, low_rpm: f64, high_rpm: f64) {
        let work_rpm = self.scale(low_rpm, high_rpm);
        let tau_s = 60.0 / work_rpm * self.between(1.5, 3.0);
        self.plunge(tau_s, 5.0);
        self.spec.work_rpm = work_rpm;
    }

    /// A run of strokes, of which each leaves 0.3 to 0.7 of the deflection on a sharp wheel.
    fn strokes(&mut self, stroke_s: f64, roughing: u32) {
        let step_mm = self.scale(0.004, 0.02);
        let feed = |stage, step_mm: f64, strokes: u32| {
            StageSpec::feed(stage, step_mm / stroke_s, step_mm * f64::from(strokes))
        };
        let roughing = self.rng.random_range(roughing..=2 * roughing);
        let mut stages = vec![feed(Stage::Roughing, step_mm, roughing)];
        if self.rng.random_bool(0.7) {
            let fine_mm = step_mm * self.between(0.2, 0.4);
            stages.push(feed(Stage::Finishing, fine_mm, self.rng.random_range(4..=8)));
        }
        let spark_out = f64::from(self.rng.random_range(3..=8));
        stages.push(StageSpec::dwell(Stage::SparkOut, spark_out * stroke_s));
        self.spec.stages = stages;
        self.spec.tau_s = vec![-stroke_s / self.between(0.3, 0.7).ln()];
        self.spec.air_gap_um = step_mm * self.between(500.0, 2200.0);
        self.spec.air_gap_scatter_um = step_mm * 300.0;
        self.spec.runout_um = step_mm * self.between(50.0, 400.0);
        self.spec.stock_scatter_pct = 0.0;
        self.spec.drag_kw = self.cut_kw * self.between(0.02, 0.1);
        self.spec.drag_rise_s = 0.03;
        self.spec.idle_s = self.between(5.0, 15.0).max(3.0 * stroke_s);
    }

    /// One pass at `feed_mm_s`, with `span_mm` from first contact to last.
    fn pass(&mut self, feed_mm_s: f64, span_mm: f64) {
        let air_mm = feed_mm_s * self.between(0.8, 2.0);
        self.spec.stages =
            vec![StageSpec::feed(Stage::Roughing, feed_mm_s, span_mm + 2.0 * air_mm)];
        self.spec.air_gap_um = air_mm * 1e3;
        self.spec.stock_scatter_pct = 0.0;
        self.rate_hz = self.pick(&[20.0, 50.0]);
    }

    /// A plunge of another width, with its own feeds.
    fn other_plunge(&mut self, width: f64, feed_factor: f64) -> PlungeSpec {
        let tau_s = self.spec.tau_s[0] * width;
        PlungeSpec::new(width, self.stages(self.feed_mm_s() * feed_factor, tau_s, 4.0))
    }

    fn journals(&mut self) {
        let tau_s = self.scale(0.5, 0.9);
        self.plunge(tau_s, 4.0);
        self.spec.work_rpm *= 2.0;
        self.spec.index_s = self.between(0.8, 2.5);
        self.spec.idle_s = self.between(6.0, 12.0);
        let own_stages = self.rng.random();
        for _ in 0..self.rng.random_range(2..=5) {
            let (width, feed_factor) = (self.scale(0.5, 1.8), self.scale(0.7, 1.3));
            let mut plunge = self.other_plunge(width, feed_factor);
            plunge.stiffness = self.scale(0.8, 1.25);
            plunge.stages.retain(|_| own_stages);
            self.spec.plunges.push(plunge);
        }
    }

    fn add(&mut self, kind: Kind) {
        let interval = self.spec.dress_every;
        match kind {
            Kind::Plain | Kind::Mixture => {}
            Kind::BeltDrive => {
                self.spec.idle_kw = self.cut_kw * self.between(0.6, 1.5);
                self.spec.drag_kw = self.cut_kw * self.between(0.5, 1.2);
                self.spec.drag_rise_s = self.between(0.01, 0.05);
                self.spec.drag_turbulence_pct = self.between(2.0, 6.0);
                self.spec.drive_ring_hz = self.scale(1.5, 5.0);
                self.spec.drive_ring_s = self.between(0.4, 0.7) / self.spec.drive_ring_hz;
                self.spec.dips_per_min = self.between(0.3, 2.0);
                self.spec.dip_pct = self.between(40.0, 70.0);
                self.spec.dip_s = self.between(0.06, 0.2);
            }
            Kind::LoadMeter => {
                self.rate_hz = self.pick(&[4.0, 5.0, 10.0, 10.0]);
                self.spec.meter_poll_s = 1.0 / self.rate_hz;
                self.spec.sensor_lag_s = self.scale(0.1, 1.0);
                // Steps are 1 % of a spindle's rating, of which the cut takes 15 to 50 %.
                self.spec.resolution_kw = self.cut_kw / self.between(15.0, 50.0);
                self.spec.noise_kw /= 2.0;
            }
            Kind::Oscillating => {
                let tau_s = self.scale(0.8, 3.0);
                self.plunge(tau_s, 5.0);
                let (frequency_hz, swing_pct) = (self.scale(1.0, 10.0), self.between(5.0, 30.0));
                self.spec.process = Process::Oscillating { frequency_hz, swing_pct };
            }
            Kind::Cam => {
                self.slow_turning(40.0, 200.0);
                self.spec.process = Process::Cam { peak_ratio: self.between(2.0, 5.0) };
            }
            Kind::CrankPin => {
                self.slow_turning(50.0, 200.0);
                self.spec.process = Process::CrankPin { swing_pct: self.between(10.0, 30.0) };
            }
            Kind::Keyway => {
                self.slow_turning(80.0, 300.0);
                let (slot_pct, width_pct) = (self.between(5.0, 15.0), self.between(40.0, 100.0));
                self.spec.process = Process::Keyway { slot_pct, width_pct };
            }
            Kind::Surface => {
                let (stroke_s, contact_pct) = (self.scale(0.5, 3.5), self.between(45.0, 85.0));
                self.strokes(stroke_s, 14);
                self.spec.process = Process::Surface { stroke_s, contact_pct };
            }
            Kind::Traverse => {
                let stroke_s = self.scale(2.0, 15.0);
                self.strokes(stroke_s, 9);
                let (dip_pct, sag_pct) = (self.between(30.0, 90.0), self.between(0.0, 15.0));
                self.spec.process = Process::Traverse { stroke_s, dip_pct, sag_pct };
                self.rate_hz = self.pick(&[20.0, 50.0]);
            }
            Kind::SizeEffect => self.spec.force_exponent = self.between(0.6, 0.9),
            Kind::Journals | Kind::JournalsDragOn => {
                self.journals();
                self.spec.drag_between_plunges = kind == Kind::JournalsDragOn;
            }
            Kind::CreepFeed => {
                let cut_kw = self.scale(10.0, 60.0);
                self.levels(cut_kw);
                self.spec.idle_kw = cut_kw * self.between(0.1, 0.3);
                // The arc of a cut 0.5 to 10 mm deep, on a wheel of 400 mm.
                let contact_mm = (400.0 * self.scale(0.5, 10.0)).sqrt();
                let span_mm = contact_mm * self.between(3.0, 7.0);
                let feed_mm_s = (span_mm / self.between(15.0, 60.0)).clamp(1.0, 20.0);
                self.pass(feed_mm_s, span_mm);
                self.spec.process = Process::CreepFeed { contact_mm };
            }
            Kind::ThroughFeed => {
                let (wheel_mm, piece_mm) = (self.between(100.0, 300.0), self.scale(20.0, 120.0));
                let gap_mm = piece_mm * self.between(0.0, 0.2);
                let (feed_mm_s, batch_s) = (self.between(20.0, 50.0), self.between(60.0, 150.0));
                self.pass(feed_mm_s, feed_mm_s * batch_s);
                self.spec.process = Process::ThroughFeed { wheel_mm, piece_mm, gap_mm };
            }
            Kind::SelfSharpening => {
                self.spec.dress_every = self.rng.random_range(12..=16);
                self.spec.wear.dressed_pct = self.between(20.0, 50.0);
                self.spec.wear.settle_parts = self.between(0.8, 2.0);
                self.spec.wear.shape = self.between(2.0, 3.0);
                self.spec.tau_scatter_pct = self.between(1.0, 3.0);
            }
            Kind::Cbn => {
                // Breaking in alone takes up to a dozen parts.
                self.spec.dress_every = self.rng.random_range(20..=30);
                self.spec.wear.dressed_pct = self.between(30.0, 100.0);
                self.spec.wear.settle_parts = self.between(1.5, 4.0);
                self.spec.wear.shape = self.between(2.0, 3.0);
                self.spec.tau_scatter_pct = self.between(1.0, 3.0);
            }
            Kind::Glazing => {
                self.spec.threshold_kw = self.cut_kw * self.between(0.05, 0.25);
                self.glazed_share = self.between(0.8, 1.0);
            }
            Kind::HardAndSoft => {
                self.spec.tau_scatter_pct = self.between(4.0, 7.0);
                self.spec.hide_dressing = true;
            }
            Kind::BreakDown => {
                self.spec.wear.break_down_after = interval;
                self.spec.wear.break_down_pct = self.between(25.0, 50.0);
                self.spec.dress_every += self.rng.random_range(4..=5);
                self.dullness = self.between(1.2, 1.35);
            }
            Kind::Mishaps => {
                let mut kinds = [MishapKind::NoCoolant, MishapKind::HardSpot, MishapKind::Bump];
                kinds.rotate_left(self.rng.random_range(0..3));
                let third = 2 * interval / 3;
                for (index, kind) in (0..).zip(kinds) {
                    let part = interval + index * third + self.rng.random_range(2..=third);
                    self.spec.mishaps.push(Mishap { part: part.into(), kind });
                }
            }
            Kind::Changeover => {
                let (low, high) = self.pick(&[(0.5, 0.7), (1.4, 2.0)]);
                let (width, feed_factor) = (self.between(low, high), self.scale(0.7, 1.4));
                let plunges = vec![self.other_plunge(width, feed_factor)];
                for wheel in [1, 2] {
                    let from_part = wheel * interval + self.rng.random_range(3..=4);
                    let parts = self.rng.random_range(3..=interval - 5);
                    let batch = Changeover::new(from_part.into(), parts.into(), plunges.clone());
                    self.spec.changeovers.push(batch);
                }
            }
        }
    }

    /// Sets Ks for the cut's power, and finds by bisection the wear that gives the dullness.
    fn finish(mut self) -> Machine {
        self.spec.ks_kw_s_per_mm = vec![self.cut_kw / self.feed_mm_s()];
        let Self { mut spec, rate_hz, cut_kw, dullness, glazed_share, .. } = self;
        let wear = &mut spec.wear;
        let sound =
            if wear.break_down_after > 0 { wear.break_down_after } else { spec.dress_every };
        wear.life_parts = f64::from(sound - 1);
        let (mut low, mut high) = (0.0, 5.0);
        for _ in 0..30 {
            let growth = f64::midpoint(low, high);
            wear.dulling_pct = 100.0 * growth * (1.0 - glazed_share);
            wear.glazing_kw = cut_kw * growth * glazed_share;
            let power_kw = |n| cut_kw * wear.bluntness(n) + wear.glazed_kw(n) + spec.threshold_kw;
            let sharpest_kw = (0..sound).map(power_kw).fold(f64::MAX, f64::min);
            let too_dull = power_kw(sound - 1) > dullness * sharpest_kw;
            *(if too_dull { &mut high } else { &mut low }) = growth;
        }
        Machine { parts: 3 * u64::from(spec.dress_every), spec, rate_hz }
    }
}
