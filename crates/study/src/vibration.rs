//! A machine's resonances, its chatter limit, and grinding with and without a shaker.

use grindgate_physics::Invalid;
use grindgate_physics::vibration::{Machine, Response, Run, Shaker, Stability};
use serde::Serialize;

use crate::error::{Error, refused};

const MOST_TRIALS: usize = 1000;

/// Everything that is worked out for a machine.
pub struct Study {
    pub machine: Machine,
    pub response: Response,
    pub stability: Stability,
    pub plain: Run,
    pub shaken: Run,
    /// By amplitude, then by frequency.
    pub sweep: Vec<Trial>,
}

/// How one setting of the shaker does.
#[derive(Serialize)]
pub struct Trial {
    pub frequency_hz: f64,
    pub amplitude_um: f64,
    pub shaker_force_n: f64,
    pub vibration_um: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub growth: Option<f64>,
    pub mean_normal_n: f64,
    /// The mean force over that of plain grinding.
    pub dynamic_relief: f64,
}

impl Trial {
    fn new(Shaker { frequency_hz, amplitude_um }: Shaker, run: &Run, plain: &Run) -> Self {
        let Run { shaker_force_n, vibration_um, growth, mean_normal_n, .. } = *run;
        let dynamic_relief = mean_normal_n / plain.mean_normal_n;
        Self {
            frequency_hz,
            amplitude_um,
            shaker_force_n,
            vibration_um,
            growth,
            mean_normal_n,
            dynamic_relief,
        }
    }
}

impl Study {
    /// `ground` is called after each run: two, and one for each of `shakers`.
    pub fn of(machine: Machine, shakers: &[Shaker], ground: impl Fn()) -> Result<Self, Invalid> {
        let grind = |shaker| machine.grind(shaker).inspect(|_| ground());
        let (plain, shaken) = (grind(None)?, grind(Some(machine.shaker))?);
        let trial = |&shaker| Ok(Trial::new(shaker, &grind(Some(shaker))?, &plain));
        let sweep = shakers.iter().map(trial).collect::<Result<_, Invalid>>()?;
        let (response, stability) = (machine.response()?, machine.stability()?);
        Ok(Self { machine, response, stability, plain, shaken, sweep })
    }

    /// How the machine's own shaker does.
    pub fn trial(&self) -> Trial {
        Trial::new(self.machine.shaker, &self.shaken, &self.plain)
    }

    /// Whether the waves that grow fastest are so short that a real wheel would smooth them.
    pub fn waves_are_smoothed(&self) -> bool {
        self.stability.wavelength_mm < 2.0 * self.stability.contact_length_mm
    }
}

/// Each pairing of these settings, by amplitude and then by frequency.
pub fn sweep(frequencies_hz: &[f64], amplitudes_um: &[f64]) -> Result<Vec<Shaker>, Error> {
    let [amplitudes, frequencies] = [amplitudes_um, frequencies_hz].map(|values| {
        let mut values = values.to_vec();
        values.sort_by(f64::total_cmp);
        values.dedup();
        values
    });
    if amplitudes.len() * frequencies.len() > MOST_TRIALS {
        let fix = "Shorten `--sweep-hz` or `--sweep-um`.";
        return Err(refused(format!("the sweep has more than {MOST_TRIALS} settings. {fix}")));
    }
    let row = |&amplitude_um| {
        frequencies.iter().map(move |&frequency_hz| Shaker { frequency_hz, amplitude_um })
    };
    let shakers: Vec<_> = amplitudes.iter().flat_map(row).collect();
    for &shaker in &shakers {
        let mut machine = Machine::default();
        machine.shaker = shaker;
        let checked = machine.validate();
        checked.map_err(|invalid| refused(format!("in the sweep, {invalid}")))?;
    }
    Ok(shakers)
}
