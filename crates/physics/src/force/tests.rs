use super::*;

/// The paper's surface grinder.
fn paper(depth_um: f64) -> Cut {
    let operation = Operation::Surface { table_m_min: 30.0 };
    Cut { operation, depth_um, width_mm: 40.0, wheel_mm: 510.0, wheel_rpm: 1000.0 }
}

fn named(name: &str) -> Material {
    BuiltIn::named(name).unwrap().material
}

#[track_caller]
fn assert_within(value: f64, expected: f64, percent: f64) {
    assert!((value / expected - 1.0).abs() <= percent / 100.0, "{value} against {expected}");
}

/// Normal force has the wider tolerance, since the paper prints the force ratio to two places.
#[test]
fn the_five_materials_give_the_forces_that_the_paper_prints() {
    for (name, depth_um, [stress, shear, tangential, normal, dressed, dressed_normal]) in [
        ("SUS304", 5.0, [5.77, 368.8, 341.1, 849.9, 110.6, 255.0]),
        ("SS400", 10.0, [2.54, 229.5, 212.3, 375.8, 68.8, 112.7]),
        ("S55C", 10.0, [3.46, 312.9, 289.5, 518.7, 93.9, 155.6]),
        ("NAK55", 10.0, [4.85, 438.1, 405.2, 1031.9, 131.4, 309.6]),
        ("fc250", 10.0, [2.13, 192.7, 178.3, 668.7, 57.8, 200.6]),
    ] {
        let predicted = paper(depth_um).predict(&named(name)).unwrap();
        assert_within(predicted.stress_mpa, stress, 0.5);
        assert_within(predicted.shear_n, shear, 0.5);
        assert_within(predicted.dull.tangential_n, tangential, 0.5);
        assert_within(predicted.dressed.tangential_n, dressed, 0.5);
        assert_within(predicted.dull.normal_n.unwrap(), normal, 1.5);
        assert_within(predicted.dressed.normal_n.unwrap(), dressed_normal, 1.5);
    }
}

#[test]
fn cast_iron_in_pure_shear_gives_the_papers_sweep_of_depth() {
    let iron = named("FC250");
    for (depth_um, tangential, normal) in [
        (1.0, 60.9, 228.6),
        (2.0, 86.2, 323.3),
        (5.0, 136.3, 511.2),
        (10.0, 192.7, 722.9),
        (20.0, 272.5, 1022.3),
    ] {
        let shear_n = paper(depth_um).predict(&iron).unwrap().shear_n;
        assert_within(shear_n, tangential, 0.5);
        assert_within(shear_n / iron.force_ratio.unwrap(), normal, 1.5);
    }
}

#[test]
fn the_arc_and_the_grain_depth_are_the_papers() {
    let predicted = paper(10.0).predict(&named("S55C")).unwrap();
    assert_within(predicted.contact_mm, 2.26, 0.5);
    assert_within(predicted.advance_mm, 0.042, 1.0);
    assert_within(predicted.grain_depth_um, 0.374, 0.5);
    assert_within(predicted.removal_mm3_s, 200.0, 1e-9);
    assert_within(predicted.dull.power_kw, 289.5 * 26.70e-3, 0.1);
}

#[test]
fn a_bore_lengthens_the_arc_and_a_shaft_shortens_it() {
    let plunge = |operation| {
        let cut = Cut { operation, wheel_mm: 60.0, wheel_rpm: 12_000.0, ..paper(10.0) };
        cut.predict(&named("S55C"))
    };
    let (work_mm, work_rpm) = (80.0, 240.0);
    let outside = plunge(Operation::External { work_mm, work_rpm }).unwrap();
    let inside = plunge(Operation::Internal { work_mm, work_rpm }).unwrap();
    assert_within(outside.equivalent_mm, 34.3, 0.1);
    assert_within(inside.equivalent_mm, 240.0, 1e-9);
    // 10 um a revolution at 4 rev/s is a feed of 0.04 mm/s.
    assert_within(inside.dull.ks_kw_s_per_mm.unwrap() * 0.04, inside.dull.power_kw, 1e-9);
    assert_within(inside.removal_mm3_s, PI * 80.0 * 0.04 * 40.0, 1e-9);
    let jammed = plunge(Operation::Internal { work_mm: 60.0, work_rpm }).unwrap_err();
    assert!(jammed.to_string().contains("does not fit"));
}

#[test]
fn a_brittle_material_is_refused_until_its_stress_is_measured() {
    let hardened =
        Material { tensile_mpa: Some(2200.0), elongation: Some(0.01), ..Material::default() };
    let refusal = paper(10.0).predict(&hardened).unwrap_err().to_string();
    assert!(refusal.contains("the formula does not hold") && refusal.contains("--calibrate"));
    let stress_mpa = Some(paper(10.0).stress_from_power_mpa(5.0).unwrap());
    let predicted = paper(10.0).predict(&Material { stress_mpa, ..hardened }).unwrap();
    assert_within(predicted.dull.power_kw, 5.0, 1e-9);
    assert_eq!(predicted.dull.normal_n, None);
}

#[test]
fn every_mistake_is_named_and_a_percentage_is_recognised() {
    let material = Material { elongation: Some(22.0), ..named("SS400") };
    let problems = Cut { width_mm: f64::NAN, ..paper(-1.0) }.predict(&material).unwrap_err().0;
    let keys: Vec<_> = problems.iter().map(|problem| problem.key.as_str()).collect();
    assert_eq!(keys, ["elongation", "depth_um", "width_mm"]);
    assert_eq!(problems[0].fix, "Give a fraction: 0.22 for 22 %.");
}
