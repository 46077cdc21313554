//! The scales that turn a channel's raw numbers into its unit.

use std::collections::HashMap;

use super::bytes::Datum;

/// An object's properties, as far as they bear on its values.
#[derive(Default)]
pub(super) struct Properties(HashMap<String, Datum>);

const MAX_PROPERTIES: usize = 256;
const MAX_TEXT_BYTES: usize = 128;
const MAX_SCALES: usize = 16;
const MAX_COEFFICIENTS: usize = 32;
/// The number of a scale's input, where that is the raw value.
const RAW_INPUT: f64 = u32::MAX as f64;

impl Properties {
    pub(super) fn set(&mut self, name: String, value: Datum) {
        let matters = ["wf_", "NI_Scal", "NI_Number_Of_Scales", "unit_string"]
            .iter()
            .any(|start| name.starts_with(start));
        let short = name.len() <= MAX_TEXT_BYTES
            && !matches!(&value, Datum::Text(text) if text.len() > MAX_TEXT_BYTES);
        // A later segment may say when it began itself, which is not when the channel began.
        let is_set = self.0.contains_key(&name);
        if matters
            && short
            && if is_set { !name.starts_with("wf_start") } else { self.0.len() < MAX_PROPERTIES }
        {
            self.0.insert(name, value);
        }
    }

    pub(super) fn get(&self, name: &str) -> Option<&Datum> {
        self.0.get(name)
    }

    pub(super) fn number(&self, name: &str) -> Option<f64> {
        if let Datum::Number(number) = self.get(name)? { Some(*number) } else { None }
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        if let Datum::Text(text) = self.get(name)? { Some(text) } else { None }
    }

    /// The last scale, if there is any still to be applied.
    fn last_scale(&self) -> Option<usize> {
        let typed =
            || (0..MAX_SCALES).rfind(|n| self.text(&format!("NI_Scale[{n}]_Scale_Type")).is_some());
        let last = self
            .number("NI_Number_Of_Scales")
            .map_or_else(typed, |count| (count as usize).checked_sub(1));
        last.filter(|_| self.text("NI_Scaling_Status") != Some("scaled"))
    }
}

/// Polynomials, each with its lowest power first. The last is applied first.
#[derive(Default)]
pub(super) struct Scaling(Vec<Vec<f64>>);

impl Scaling {
    /// From the first of these objects that has scales: a channel, its group, the file. Fails with
    /// the type of a scale that cannot be applied.
    pub(super) fn of<'a>(mut owners: impl Iterator<Item = &'a Properties>) -> Result<Self, String> {
        let Some((properties, mut scale)) =
            owners.find_map(|owner| Some((owner, owner.last_scale()?)))
        else {
            return Ok(Self::default());
        };
        let mut polynomials = Vec::new();
        // A scale with no type is DAQmx's own reading of the raw value.
        while let Some(kind) = properties.text(&format!("NI_Scale[{scale}]_Scale_Type")) {
            let number = |key: &str| properties.number(&format!("NI_Scale[{scale}]_{kind}_{key}"));
            let coefficients: Option<Vec<f64>> = match kind {
                "Linear" => [number("Y_Intercept"), number("Slope")].into_iter().collect(),
                "Polynomial" => {
                    let count = (number("Coefficients_Size").unwrap_or(4.0) as usize)
                        .min(MAX_COEFFICIENTS + 1);
                    let each = (0..count).map(|n| number(&format!("Coefficients[{n}]")));
                    each.collect::<Option<_>>().filter(|_| count <= MAX_COEFFICIENTS)
                }
                "AdvancedAPI" => Some(vec![0.0, 1.0]),
                _ => None,
            };
            polynomials.push(coefficients.filter(|_| polynomials.len() < MAX_SCALES).ok_or(kind)?);
            match number("Input_Source").filter(|input| (0.0..RAW_INPUT).contains(input)) {
                Some(input) => scale = input as usize,
                None => break,
            }
        }
        Ok(Self(polynomials))
    }

    pub(super) fn apply(&self, raw: f64) -> f64 {
        let at = |x: f64, coefficients: &Vec<f64>| {
            coefficients.iter().rfold(0.0, |sum, next| sum * x + next)
        };
        self.0.iter().rfold(raw, at)
    }
}
