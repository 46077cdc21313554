//! The columns that the table may have, and when each is worth its room.

use grindgate_core::{CycleRecord, Dress, DressBasis, FitQuality, Outcome, Signal};
use grindgate_study::{Analysis, decimals_for, outcome_name};

use crate::table::Align::{self, Left, Right};

type Cell = fn(&CycleRecord) -> Option<String>;

pub(super) struct Column {
    pub(super) title: &'static str,
    pub(super) unit: &'static str,
    pub(super) place: (Align, usize),
    pub(super) cell: Cell,
    pub(super) is_shown: bool,
    /// Whether a record is a reason to show it from then on.
    pub(super) is_called_for: fn(&Column, &CycleRecord) -> bool,
}

impl Column {
    /// One that is shown once a record fills it.
    fn new(title: &'static str, unit: &'static str, place: (Align, usize), cell: Cell) -> Self {
        let is_called_for = |column: &Self, record: &CycleRecord| (column.cell)(record).is_some();
        Self { title, unit, place, cell, is_shown: false, is_called_for }
    }

    fn when(self, is_called_for: fn(&Self, &CycleRecord) -> bool) -> Self {
        Self { is_called_for, ..self }
    }

    /// One that is shown from the start, or never.
    fn only_if(self, is_shown: bool) -> Self {
        Self { is_shown, ..self.when(|_, _| false) }
    }
}

fn fixed(value: Option<f64>, decimals: usize) -> Option<String> {
    value.map(|value| format!("{value:.decimals$}"))
}

/// A figure that fits a narrow column.
fn short(value: Option<f64>) -> Option<String> {
    fixed(value, decimals_for(value?).min(3))
}

fn whole(number: Option<u32>) -> Option<String> {
    number.map(|number| number.to_string())
}

fn fit(record: &CycleRecord) -> Option<String> {
    let name = match record.measured.fit {
        FitQuality::Good => "good",
        FitQuality::Poor => "poor",
        FitQuality::None => "none",
    };
    Some(name.into())
}

fn dress(record: &CycleRecord) -> Option<String> {
    let name = match record.dress {
        Dress::Ok if record.dress_basis == Some(DressBasis::None) => "unknown",
        Dress::Ok => "ok",
        Dress::Soon => "soon",
        Dress::Now => "NOW",
    };
    Some(name.into())
}

fn interval(record: &CycleRecord) -> Option<String> {
    Some(format!("{:.3}-{:.3}", record.measured.tau_low_s?, record.measured.tau_high_s?))
}

/// The forecast's range, which is open if the wheel may not be wearing at all.
fn parts_left(record: &CycleRecord) -> Option<String> {
    match (record.parts_until_dress_low, record.parts_until_dress_high) {
        (Some(low), Some(high)) if low < high => Some(format!("{low}-{high}")),
        (Some(low), None) => Some(format!("{low}+")),
        _ => whole(record.parts_until_dress),
    }
}

fn has_features(_: &Column, record: &CycleRecord) -> bool {
    record.features.max(record.feature) > Some(1)
}

/// The cut's power shows the wear where tau does not.
fn goes_by_power(_: &Column, record: &CycleRecord) -> bool {
    let measured = &record.measured;
    let unfitted = measured.outcome == Outcome::Complete && measured.fit != FitQuality::Good;
    measured.cut_kw.is_some() && (unfitted || record.dress_basis == Some(DressBasis::Power))
}

fn is_not_by_tau(_: &Column, record: &CycleRecord) -> bool {
    matches!(record.dress_basis, Some(DressBasis::Power | DressBasis::Count))
}

pub(super) fn columns(analysis: &Analysis) -> Vec<Column> {
    let new = Column::new;
    vec![
        new("cycle", "", (Right, 5), |r| Some(r.cycle.to_string())).only_if(true),
        new("start", "s", (Right, 7), |r| fixed(r.start_s, 1)).only_if(true),
        new("part", "", (Right, 4), |r| r.part.map(|part| part.to_string())).when(has_features),
        new("feature", "", (Right, 7), |r| whole(r.feature)).when(has_features),
        new("length", "s", (Right, 6), |r| fixed(Some(r.measured.duration_s), 1)).only_if(true),
        new("strokes", "", (Right, 7), |r| whole(r.measured.strokes)),
        new("outcome", "", (Left, 10), |r| Some(outcome_name(r.measured.outcome).into()))
            .only_if(true),
        new("fit", "", (Left, 4), fit).only_if(true),
        new("tau", "s", (Right, 5), |r| short(r.measured.tau_s)),
        new("95 % range", "s", (Right, 11), interval),
        new("Ks", "kW s/mm", (Right, 7), |r| short(r.measured.ks_kw_s_per_mm)),
        new("cut", "kW", (Right, 5), |r| short(r.measured.cut_kw)).when(goes_by_power),
        new("peak", "kW", (Right, 5), |r| short(r.measured.peak_kw)).only_if(true),
        new("energy", "kJ", (Right, 6), |r| short(r.measured.energy_kj)).only_if(true),
        new("residual", "um", (Right, 8), |r| fixed(r.measured.residual_um, 2)),
        new("feed", "%", (Right, 4), |r| fixed(r.feed_override_pct, 0)),
        new("since", "dress", (Right, 5), |r| whole(r.parts_since_dress)).only_if(true),
        new("wear", "%", (Right, 4), |r| fixed(r.wear_pct, 0)),
        new("parts", "left", (Right, 6), parts_left),
        new("dress", "", (Left, 7), dress).only_if(true),
        new("basis", "", (Left, 5), |r| r.dress_basis.map(|basis| basis.name().into()))
            .when(is_not_by_tau),
        new("recipe", "", (Left, 12), |r| Some(r.recipe.clone()))
            .only_if(analysis.has(Signal::Program)),
        new("part id", "", (Left, 7), |r| r.part_id.clone()).only_if(analysis.has(Signal::PartId)),
    ]
}
