//! `demo`, as a new user meets it.

use std::net::TcpListener;

use crate::support::grindgate;

#[test]
fn the_demo_shows_tau_climbing_to_a_dressing_and_moves_off_taken_ports() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let (listen, port) = (address.to_string(), address.port().to_string());
    let ran = grindgate(&[
        "demo",
        "--cycles",
        "16",
        "--speed",
        "20",
        "--listen",
        &listen,
        "--mqtt-port",
        &port,
    ]);
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    assert!(ran.stdout.contains("mosquitto_sub -h 127.0.0.1 -p "), "{}", ran.stdout);
    assert!(
        ran.stdout.contains("http://127.0.0.1:") && !ran.stdout.contains(&port),
        "{}",
        ran.stdout
    );

    let table = ran.stdout.lines().skip_while(|line| !line.starts_with("machine")).skip(1);
    let rows: Vec<Vec<_>> = table.map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows.len(), 16);
    let fixed: Vec<_> = rows.iter().filter(|row| row[0] == "bore-1").take(3).collect();
    let taus: Vec<f64> = fixed.iter().map(|row| row[3].parse().unwrap()).collect();
    assert!(taus[0] < taus[1] && taus[1] < taus[2], "{taus:?}");
    assert_eq!((fixed[0][9], fixed[2][9]), ("ok", "now:"));
}

#[test]
fn the_demo_learns_a_surface_grinders_strokes_and_a_shafts_journals() {
    let free = ["--listen", "127.0.0.1:0", "--mqtt-port", "0"];
    let ran = grindgate(&[&["demo", "--cycles", "50", "--speed", "50"][..], &free].concat());
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    for (machine, remark) in [("flat-1 ", "(34 strokes)"), ("shaft-1 ", "(feature 3 of 3)")] {
        let mut rows = ran.stdout.lines().filter(|line| line.starts_with(machine));
        assert!(rows.any(|row| row.ends_with(remark)), "{}", ran.stdout);
    }
}
