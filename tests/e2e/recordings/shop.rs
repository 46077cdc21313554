//! The terminal, the report, `compare` and `plan cycle` on what shops grind.

use grindgate_physics::grinder::{
    Changeover, Grinder, GrinderSpec, PlungeSpec, Process, Stage, StageSpec,
};
use serde_json::Value;

use super::{Desk, named};

/// The paper's line, with its wheel wearing slowly and a loader's pause between parts.
fn line() -> GrinderSpec {
    let mut spec = GrinderSpec::default();
    (spec.tau_s, spec.tau_growth_s, spec.dress_every, spec.idle_s) = (vec![0.627], 0.05, 9, 6.0);
    spec.dress_first = true;
    spec
}

fn shaft(widths: &[f64]) -> GrinderSpec {
    let mut spec = line();
    spec.plunges = widths.iter().map(|width| PlungeSpec::new(*width, Vec::new())).collect();
    spec
}

/// The terminal's text, and the report's findings.
fn analysed(desk: &Desk, flags: &str) -> (String, String) {
    let ran = desk.run(&format!("analyze a.csv --report r.html{flags}"));
    assert_eq!(ran.code, 0, "{ran:?}");
    let report = desk.text("r.html").replace('\u{a0}', " ");
    let findings = report.split_once("<h2>").unwrap().1.split_once("<div id=\"view\"").unwrap().0;
    (ran.stdout, findings.to_owned())
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn a_shaft_is_summed_up_compared_and_planned_by_its_journals() {
    let desk = Desk::new();
    desk.record("a.csv", shaft(&[1.0, 0.6, 1.5]), 12, named);
    desk.save("c.yaml", "version: 1\nmachines: { m: { recipes: { default: { features: 3, dress: { max_parts: 7 } } } } }");
    let (terminal, findings) = analysed(&desk, " --config c.yaml");
    for (text, words) in [
        (&terminal, "2 parts ground while one was due"),
        (&findings, "ground 2 parts after it was due"),
    ] {
        assert!(
            text.contains(words) && text.contains("feature 3") && !text.contains("feature 4"),
            "{text}"
        );
    }

    // The features are learned here.
    desk.record("b.csv", shaft(&[1.0, 0.75, 1.5]), 12, named);
    let compared = &desk.json("compare a.csv b.csv")[0];
    let ratios: Vec<_> = compared["features"]
        .as_array()
        .unwrap()
        .iter()
        .map(|f| number(&f["ks_kw_s_per_mm"]["ratio"]))
        .collect();
    assert!(
        ratios.len() == 3
            && ratios.iter().zip([1.0, 1.25, 1.0]).all(|(r, truth)| (r - truth).abs() < 0.05),
        "{ratios:?}"
    );
    assert!((number(&compared["duration_s"]["a"]) - 3.0 * 13.67).abs() < 0.2, "{compared}");

    let plan = &desk.json("plan cycle a.csv --max-residual-um 2")[0];
    let dwells_s: Vec<_> = plan["features"]
        .as_array()
        .unwrap()
        .iter()
        .map(|f| number(&f["planned"]["stages"][3]["dwell_s"]))
        .collect();
    assert!(
        dwells_s.len() == 3 && dwells_s[1] < dwells_s[0] && dwells_s[0] < dwells_s[2],
        "{dwells_s:?}"
    );
    let pasted: String =
        plan["yaml"].as_str().unwrap().lines().map(|line| format!("\n        {line}")).collect();
    desk.save(
        "c.yaml",
        &format!("version: 1\nmachines:\n  m:\n    recipes:\n      default:{pasted}"),
    );
    let again = &desk.json("plan cycle --config c.yaml --only-feature 2 --tau 1 --ks 30")[0];
    assert_eq!(again["today"]["stages"], plan["features"][1]["planned"]["stages"]);
    desk.assert_refused("plan cycle a.csv --tau 1", &["3 features", "--only-feature"]);
}

#[test]
fn a_plan_under_a_size_effect_keeps_its_residual_on_the_simulated_grinder() {
    let (desk, mut spec) = (Desk::new(), line());
    spec.force_exponent = 0.75;
    desk.record("a.csv", spec.clone(), 9, named);
    let plan = &desk.json("plan cycle a.csv --max-residual-um 3")[0];
    spec.stages = serde_json::from_value(plan["planned"]["stages"].clone()).unwrap();
    let mut grinder = Grinder::new(spec).unwrap();
    grinder.samples(10.0, 9).for_each(drop);
    let left_um = grinder.truths()[8].residual_um;
    assert!(
        (number(&plan["force_exponent"]) - 0.75).abs() < 0.05 && (1.8..3.3).contains(&left_um),
        "{left_um} {plan}"
    );
}

#[test]
fn a_dwell_is_shortened_only_once_the_parts_have_confirmed_the_decay() {
    let desk = Desk::new();
    let dwell_s = |parts| {
        desk.record("a.csv", line(), parts, named);
        number(
            &desk.json("plan cycle a.csv --max-residual-um 5")[0]["planned"]["stages"][3]["dwell_s"],
        )
    };
    assert!(dwell_s(1) >= 1.8 && dwell_s(8) < 1.0);
    let given = desk.run("plan cycle --tau 0.9 --ks 30 --today roughing:0.04:0.3,spark_out:6 --max-residual-um 5").stdout;
    assert!(given.contains("dwell_s: 6 ") && given.contains("No dwell is shortened"), "{given}");
}

#[test]
fn a_changeover_keeps_its_figures_apart_and_cannot_be_planned_across() {
    let (desk, mut spec) = (Desk::new(), line());
    let stages = [(Stage::Roughing, 0.06, 0.24), (Stage::Finishing, 0.01, 0.03)];
    let stages = stages.map(|(stage, feed, stock)| StageSpec::feed(stage, feed, stock));
    let stages = [&stages[..], &[StageSpec::dwell(Stage::SparkOut, 3.0)]].concat();
    spec.changeovers = vec![Changeover::new(10, 9, vec![PlungeSpec::new(1.4, stages)])];
    desk.record("a.csv", spec, 18, named);
    let (terminal, findings) = analysed(&desk, "");
    assert!(
        [terminal, findings]
            .iter()
            .all(|text| text.contains("1 changeover: cycle 1") && text.contains("part type 2"))
    );
    desk.assert_refused("plan cycle a.csv", &["the kind of part changes"]);
}

#[test]
fn strokes_are_shown_and_a_cut_with_no_decay_goes_by_its_power_but_neither_is_planned() {
    let (desk, mut spec) = (Desk::new(), line());
    spec.process = Process::Surface { stroke_s: 1.0, contact_pct: 70.0 };
    spec.stages =
        vec![StageSpec::feed(Stage::Roughing, 0.01, 0.2), StageSpec::dwell(Stage::SparkOut, 6.0)];
    desk.record("a.csv", spec.clone(), 3, named);
    let (terminal, findings) = analysed(&desk, "");
    assert!(
        terminal.contains("26, 6 of them in spark-out") && !findings.contains("Up to"),
        "{terminal}{findings}"
    );
    desk.assert_refused("plan cycle a.csv", &["ground in strokes"]);

    spec.process = Process::CreepFeed { contact_mm: 20.0 };
    spec.stages = vec![StageSpec::feed(Stage::Roughing, 5.0, 100.0)];
    (spec.ks_per_tau, spec.drag_kw) = (2.0, 0.5);
    desk.record("a.csv", spec, 9, named);
    let (terminal, findings) = analysed(&desk, "");
    let heading = terminal.lines().nth(2).unwrap();
    assert!(
        heading.contains("cut") && heading.contains("wear") && !heading.contains("tau"),
        "{terminal}"
    );
    assert!(
        findings.contains("The cut's power ran from") && findings.contains("judged by power"),
        "{findings}"
    );
    desk.assert_refused("plan cycle a.csv", &["no decay"]);
}

#[test]
fn where_no_part_can_be_measured_the_wheel_s_state_is_unknown_and_not_fine() {
    let desk = Desk::new();
    desk.record("a.csv", line(), 8, named);
    let blind = |row: &str| match row.split(',').collect::<Vec<_>>()[..] {
        [time, _, stage @ ("semi_finishing" | "finishing"), feed] => {
            format!("{time},,{stage},{feed}\n")
        }
        _ => format!("{row}\n"),
    };
    desk.save("a.csv", &desk.text("a.csv").lines().map(blind).collect::<String>());
    let (terminal, findings) = analysed(&desk, "");
    for text in [terminal, findings] {
        let is_fine =
            [" ok", "keep grinding", "never reached"].iter().any(|words| text.contains(words));
        assert!(text.contains("state is unknown") && !is_fine, "{text}");
    }
}
