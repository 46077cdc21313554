//! Things that come over the power signal now and then.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

/// Spells of one length that start at random, at the same times for any sample rate.
#[derive(Clone, Debug)]
pub(super) struct Spells {
    rng: ChaCha8Rng,
    mean_gap_s: f64,
    length_s: f64,
    /// Of the present spell, or the next.
    start_s: f64,
}

impl Spells {
    /// `None` if there are to be none.
    pub(super) fn new(per_min: f64, length_s: f64, seed: u64, stream: u64) -> Option<Self> {
        (per_min > 0.0).then(|| {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            rng.set_stream(stream);
            let mean_gap_s = 60.0 / per_min;
            let start_s = mean_gap_s * rng.sample::<f64, _>(Exp1);
            Self { rng, mean_gap_s, length_s, start_s }
        })
    }

    /// Whether a spell is on. Time must not go back.
    pub(super) fn is_on(&mut self, time_s: f64) -> bool {
        while time_s >= self.start_s + self.length_s {
            self.start_s += self.length_s + self.mean_gap_s * self.rng.sample::<f64, _>(Exp1);
        }
        time_s >= self.start_s
    }
}
