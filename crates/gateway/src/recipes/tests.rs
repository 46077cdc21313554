use super::*;

const LINE: &str = "
work_rpm: 250
wheel_rpm: 12096
geometry: { kind: internal, work_mm: 68.5, wheel_mm: 60, width_mm: 7 }
stages: [{ stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }]
";

/// Prepares the bearing line with more keys, beside a file named `table.csv`.
fn prepared(keys: &str, table: impl AsRef<[u8]>) -> (Recipe, Vec<RecipeProblem>) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("table.csv"), table).unwrap();
    let path = folder.path().join("recipe.yaml");
    std::fs::write(&path, format!("{LINE}{keys}")).unwrap();
    let mut recipe = crate::yaml::read_file(&path).unwrap();
    let problems = prepare(&mut recipe, folder.path());
    (recipe, problems)
}

#[test]
fn a_material_gives_the_power_that_the_force_formula_does() {
    let (recipe, problems) = prepared("material: S55C", "");
    assert_eq!(problems, []);
    // 3.464 MPa over 7 mm by sqrt(9.6 um * 483.5 mm) is 52.2 N, at 38 m/s.
    let [dressed_kw, dull_kw] = recipe.prepared.expected_kw.unwrap();
    assert!((dressed_kw - 0.3 * 1.985).abs() < 0.003, "{dressed_kw}");
    assert!((dull_kw - 0.925 * 1.985).abs() < 0.003, "{dull_kw}");
}

#[test]
fn an_unknown_or_brittle_material_is_refused_with_its_fix() {
    let (_, problems) = prepared("material: cheese", "");
    assert!(problems[0].fix.contains("S55C"), "{problems:?}");
    let (recipe, problems) = prepared("material: { tensile_mpa: 2000, elongation: 0.005 }", "");
    assert_eq!((problems[0].key.as_str(), recipe.prepared.expected_kw), ("material", None));
}

#[test]
fn a_gauge_file_from_a_european_spreadsheet_calibrates_what_it_holds() {
    let table = b"Gauge room\r\n\r\nPart;Residual [\xb5m];Ra [\xb5m];Roundness [\xb5m]\r\n\
        A;0,2;0,22;\r\nB;0,4;0,24;\r\nC;;0,9;\r\nD;0,6;0,26;\r\nE;0,8;0,28;\r\nF;1,0;0,30;\r\n";
    let (recipe, problems) = prepared("gauge_file: table.csv", table);
    assert_eq!(problems, []);
    let [value, ..] = recipe.prepared.roughness.unwrap().estimate(Some(0.5), None).unwrap();
    assert!((value - 0.25).abs() < 1e-9);
    assert_eq!(recipe.prepared.roundness, None);
}

#[test]
fn a_spreadsheets_summary_rows_are_not_taken_for_parts() {
    let parts = "part,tau_s,ra_um\nA,0.6,0.2\nB,0.7,0.3\nC,0.8,0.2\nD,0.9,0.4\nE,1.0,0.4\n";
    let fitted =
        |more: &str| prepared("gauge_file: table.csv", format!("{parts}{more}")).0.prepared;
    assert!(fitted("").roughness.is_some());
    for summary in ["Total,4.0,1.5\nAverage:,0.8,0.3\n", "Summe,4.0,1.5\n"] {
        assert_eq!(fitted(summary), fitted(""));
    }
    assert_ne!(fitted("F,1.1,0.5\n"), fitted(""));
}

#[test]
fn a_bad_gauge_file_is_refused_with_its_cause() {
    for (table, cause) in [
        ("tau_s,roughness_um\n0.6,0.2\n0.7,0.3\n", "at least 5"),
        ("tau_s,roughness_um\n0.6,0.2\n0.7,-0.3\n", "line 3"),
        ("tau_s,roughness_um\n0.6,0.2\n0.7,fine\n", "line 3"),
        ("tau_s,size_um\n0.6,0.2\n", "a column is missing"),
    ] {
        let (_, problems) = prepared("gauge_file: table.csv", table);
        assert!(problems[0].cause.contains(cause), "{problems:?}");
    }
    assert!(prepared("gauge_file: gone.csv", "").1[0].cause.contains("gone.csv"));
}

#[test]
fn a_dynamometer_file_turns_a_band_in_newtons_into_power() {
    let keys = |band| format!("force: {{ dynamometer_file: table.csv }}\nfeed_override: {band}");
    let table = "Power [W],Normal [N]\n500,60\n1000,80\n2000,120\n";
    let (recipe, problems) = prepared(&keys("{ normal_band_n: [80, 100] }"), table);
    assert_eq!(problems, []);
    let [low_kw, high_kw] = recipe.power_band_kw(None, None).unwrap();
    assert!((low_kw - 1.0).abs() < 1e-9 && (high_kw - 1.5).abs() < 1e-9);

    let (_, problems) = prepared(&keys("{ normal_band_n: [30, 100] }"), table);
    assert!(problems[0].cause.contains("40.0 N at no grinding power"), "{problems:?}");

    let (_, problems) =
        prepared(&keys("{ normal_band_n: [80, 100] }"), table.replace("[W]", "[kW]"));
    assert!(problems[0].fix.contains("power_w"), "{problems:?}");
}
