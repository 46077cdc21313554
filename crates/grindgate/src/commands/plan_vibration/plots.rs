//! What each of the study's plots shows.

use grindgate_physics::vibration::{AxisResponse, Run};
use grindgate_study::vibration::{Study, Trial};

use super::chart::{Axis, Chart, Series, Style};
use super::tables::Table;

pub(super) fn plot(table: Table, study: &Study) -> Chart {
    match table {
        Table::Response => response(study),
        Table::Lobes => lobes(study),
        Table::Passes => Chart {
            title: "Vibration between wheel and work, pass by pass",
            x: Axis::linear("Pass"),
            y: Axis::logarithmic("Vibration, µm RMS"),
            series: both(study, Style::Marked, |run| {
                run.passes.iter().map(|pass| (pass.pass.into(), pass.vibration_um)).collect()
            }),
        },
        Table::Trace => Chart {
            title: "How far wheel and work move apart",
            x: Axis::linear("Time, s"),
            y: Axis::linear("Gap, µm"),
            series: both(study, Style::Dense, |run| {
                run.trace.iter().map(|moment| (moment.time_s, moment.gap_um)).collect()
            }),
        },
        Table::Sweep => sweep(study),
    }
}

fn both(study: &Study, style: Style, points: impl Fn(&Run) -> Vec<(f64, f64)>) -> Vec<Series> {
    let shaker = study.machine.shaker;
    let name = format!("shaker, {} µm at {} Hz", shaker.amplitude_um, shaker.frequency_hz);
    vec![
        Series { name: "plain".into(), style, points: points(&study.plain) },
        Series { name, style, points: points(&study.shaken) },
    ]
}

fn response(Study { response, .. }: &Study) -> Chart {
    let series = |name: &str, axis: &AxisResponse| {
        let peak = axis.peaks.first().map(|peak| format!(", peak at {:.1} Hz", peak.frequency_hz));
        let points =
            response.frequency_hz.iter().copied().zip(axis.compliance_um_n.iter().copied());
        Series {
            name: format!("{name}{}", peak.unwrap_or_default()),
            style: Style::Line,
            points: points.collect(),
        }
    };
    let x = response.x.as_ref().map(|x| series("x", x));
    Chart {
        title: "Response at the wheel's centre",
        x: Axis::logarithmic("Frequency, Hz"),
        y: Axis::logarithmic("Compliance, µm/N"),
        series: x.into_iter().chain([series("z", &response.z)]).collect(),
    }
}

fn lobes(Study { stability, machine, .. }: &Study) -> Chart {
    let limits = stability.lobes().into_iter().map(|(speed, limit)| (speed, limit.width_mm));
    let cut = vec![(60.0 / machine.cut.pass_s, machine.cut.width_mm)];
    Chart {
        title: "Stability lobes: a cut above the line chatters",
        x: Axis::linear("Passes, or revolutions of the work, in a minute"),
        y: Axis::logarithmic("Width of cut, mm"),
        series: vec![
            Series { name: "limit".into(), style: Style::Line, points: limits.collect() },
            Series { name: "this cut".into(), style: Style::Marked, points: cut },
        ],
    }
}

fn sweep(Study { sweep, plain, .. }: &Study) -> Chart {
    let ends = sweep.first().into_iter().chain(sweep.last());
    let points = ends.map(|trial| (trial.frequency_hz, plain.vibration_um)).collect();
    let amplitude = |row: &[Trial]| Series {
        name: format!("{} µm", row[0].amplitude_um),
        style: Style::Marked,
        points: row.iter().map(|trial| (trial.frequency_hz, trial.vibration_um)).collect(),
    };
    let amplitudes = sweep.chunk_by(|a, b| a.amplitude_um == b.amplitude_um).map(amplitude);
    Chart {
        title: "Vibration at the end, by the shaker's frequency and amplitude",
        x: Axis::linear("Shaker frequency, Hz"),
        y: Axis::logarithmic("Vibration, µm RMS"),
        series: [Series { name: "plain".into(), style: Style::Line, points }]
            .into_iter()
            .chain(amplitudes)
            .collect(),
    }
}
