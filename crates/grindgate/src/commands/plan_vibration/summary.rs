//! The study's results as text and as JSON.

use std::io::{Result, Write};

use grindgate_physics::vibration::{AxisResponse, Limit, Run};
use grindgate_study::figure;
use grindgate_study::vibration::{Study, Trial};
use serde_json::{Value, json};

use crate::table::Align::{Left, Right};
use crate::table::Layout;

/// Values that the machine does not have are left out.
pub(super) fn json(study: &Study) -> Value {
    let Study { machine, response, stability, plain, shaken, sweep } = study;
    let (x, z) = (response.x.as_ref(), &response.z);
    let peak_hz = |axis: &AxisResponse| axis.peaks.first().map(|peak| peak.frequency_hz);
    let [bolted_hz, free_hz] = machine.holder.natural_hz().map(|hz| x.and(Some(hz)));
    let trial = study.trial();
    let run = |run: &Run| {
        known(json!({
            "vibration_um": run.vibration_um,
            "growth": run.growth,
            "mean_normal_n": run.mean_normal_n,
            "passes": run.passes,
        }))
    };
    known(json!({
        "peak_x_hz": x.and_then(peak_hz),
        "peak_z_hz": peak_hz(z),
        "static_x_um_n": x.map(|x| x.static_um_n),
        "static_z_um_n": z.static_um_n,
        "peaks_x": x.map(|x| &x.peaks),
        "peaks_z": z.peaks,
        "holder_bolted_hz": bolted_hz,
        "holder_free_hz": free_hz,
        "normal_n": stability.normal_n,
        "cutting_stiffness_n_um": stability.cutting_stiffness_n_um,
        "stable": stability.stable,
        "limit": stability.limit,
        "lowest_limit": stability.lowest_limit,
        "growth_per_pass": (!stability.stable).then_some(stability.growth_per_pass),
        "chatter_hz": (!stability.stable).then_some(stability.fastest_hz),
        "shaker_hz": trial.frequency_hz,
        "shaker_um": trial.amplitude_um,
        "shaker_force_n": x.and(Some(trial.shaker_force_n)),
        "dynamic_relief": Some(trial.dynamic_relief).filter(|relief| relief.is_finite()),
        "plain": run(plain),
        "shaken": run(shaken),
        "sweep": sweep,
    }))
}

fn known(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}

pub(super) fn text(out: &mut impl Write, study: &Study) -> Result<()> {
    resonances(out, study)?;
    chatter(out, study)?;
    passes(out, study)?;
    sweep(out, study)?;
    if !study.machine.modes.is_empty() {
        writeln!(
            out,
            "\nA machine given by `modes` has no holder to push, so the shaker only varies the work's \
             speed here. Do not judge a shaker by these figures."
        )?;
    }
    Ok(())
}

fn resonances(out: &mut impl Write, study: &Study) -> Result<()> {
    writeln!(out, "Response at the wheel's centre, standing")?;
    for (name, axis) in [("x", study.response.x.as_ref()), ("z", Some(&study.response.z))] {
        let Some(axis) = axis else { continue };
        write!(out, "  {name}: {:.4} um/N static", axis.static_um_n)?;
        for peak in &axis.peaks {
            write!(out, "; {} um/N at {:.1} Hz", figure(peak.compliance_um_n), peak.frequency_hz)?;
        }
        writeln!(out)?;
    }
    if study.response.x.is_some() {
        let [bolted_hz, free_hz] = study.machine.holder.natural_hz();
        writeln!(out, "  holder alone: {bolted_hz:.1} Hz bolted, {free_hz:.1} Hz free")?;
    }
    Ok(())
}

fn chatter(out: &mut impl Write, study: &Study) -> Result<()> {
    let Study { machine, stability, .. } = study;
    writeln!(
        out,
        "\nChatter: this cut is {}",
        if stability.stable { "stable" } else { "unstable" }
    )?;
    writeln!(
        out,
        "  this cut: {} mm wide, {} N/um, {} N at {} um deep",
        figure(machine.cut.width_mm),
        figure(stability.cutting_stiffness_n_um),
        figure(stability.normal_n),
        machine.cut.depth_um
    )?;
    for (name, limit) in
        [("at this speed", stability.limit), ("at any speed", stability.lowest_limit)]
    {
        let describe = |Limit { width_mm, stiffness_n_um, frequency_hz, .. }| {
            let (width, stiffness) = (figure(width_mm), figure(stiffness_n_um));
            format!(
                "{width} mm wide, {stiffness} N/um; beyond that it chatters at {frequency_hz:.0} Hz"
            )
        };
        writeln!(out, "  limit {name}: {}", limit.map_or("none".into(), describe))?;
    }
    if !stability.stable {
        let (hz, growth) = (stability.fastest_hz, stability.growth_per_pass);
        writeln!(out, "  waves near {hz:.0} Hz grow fastest, up to {growth:.2} times a pass")?;
        if study.waves_are_smoothed() {
            writeln!(
                out,
                "  they are {:.2} mm long under a contact of {:.2} mm, so a real wheel would smooth them",
                stability.wavelength_mm, stability.contact_length_mm
            )?;
        }
    }
    Ok(())
}

fn passes(out: &mut impl Write, study: &Study) -> Result<()> {
    let Study { machine, plain, shaken, .. } = study;
    let title = format!("{} passes of {} s", machine.cut.passes, machine.cut.pass_s);
    let shaker =
        format!("{} um at {} Hz", machine.shaker.amplitude_um, machine.shaker.frequency_hz);
    let mut rows = vec![[title, "plain".into(), shaker]];
    let values = |run: &Run| {
        let last = run.passes.last();
        let (waviness, contact) =
            last.map(|pass| (pass.waviness_um, pass.contact_pct)).unwrap_or_default();
        [Some(run.vibration_um), run.growth, Some(waviness), Some(contact), Some(run.mean_normal_n)]
            .map(|value| value.map_or("-".into(), figure))
    };
    let headings = [
        "vibration at the end, um RMS",
        "over that at the start",
        "waviness left, um RMS",
        "contact in the last pass, %",
        "mean normal force, N",
    ];
    for ((heading, plain), shaken) in headings.iter().zip(values(plain)).zip(values(shaken)) {
        rows.push([format!("  {heading}"), plain, shaken]);
    }
    let relief = study.trial().dynamic_relief;
    rows.push(["  dynamic relief (1 is none)".into(), String::new(), format!("{relief:.3}")]);
    writeln!(out)?;
    let layout = Layout::fixed([(Left, 32), (Right, 8), (Right, 16)]);
    rows.iter().try_for_each(|row| writeln!(out, "{}", layout.line(row)))
}

fn sweep(out: &mut impl Write, study: &Study) -> Result<()> {
    let rows: Vec<_> = study.sweep.chunk_by(|a, b| a.amplitude_um == b.amplitude_um).collect();
    let Some(first) = rows.first() else { return Ok(()) };
    writeln!(out, "\nShaker sweep: vibration at the end in um RMS, and dynamic relief")?;
    let layout = Layout::fixed([(Right, 10)].into_iter().chain(first.iter().map(|_| (Right, 12))));
    let mut line = |heading: String, cells: Vec<String>| {
        writeln!(out, "{}", layout.line(&[vec![heading], cells].concat()))
    };
    line(String::new(), first.iter().map(|trial| format!("{} Hz", trial.frequency_hz)).collect())?;
    for row in &rows {
        let cell =
            |trial: &Trial| format!("{} ({:.2})", figure(trial.vibration_um), trial.dynamic_relief);
        line(format!("{} um", row[0].amplitude_um), row.iter().map(cell).collect())?;
    }
    Ok(())
}
