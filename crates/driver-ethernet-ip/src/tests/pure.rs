//! Addresses, routes and settings.

use serde_json::json;

use super::reader::build;
use super::seeds::mutate_seeds;
use crate::address::Address;
use crate::fuzz;
use crate::route::Route;

#[test]
fn a_path_has_padded_names_and_indices_of_the_width_that_they_need() {
    for (text, path) in [
        ("Wheel.Load", &b"\x91\x05Wheel\0\x91\x04Load"[..]),
        ("Program:P.On.3:swap_bytes", b"\x91\x09Program:P\0\x91\x02On"),
        ("Ax[2].Ok", b"\x91\x02Ax\x28\x02\x91\x02Ok"),
        ("Ax[255,256,65536]", b"\x91\x02Ax\x28\xFF\x29\0\0\x01\x2A\0\0\0\x01\0"),
        ("Drive:I1", b"\x91\x08Drive:I1"),
    ] {
        assert_eq!(Address::parse(text).unwrap().path(false), path, "{text}");
    }
}

#[test]
fn a_bad_address_is_told_what_is_wrong() {
    let long = vec!["Member"; 50].join(".");
    for (address, words) in [
        ("", "`` is not a name"),
        ("Wheel load", "`Wheel load` is not a name"),
        ("Axis[-1]", "`Axis[-1]` is not a name"),
        ("Axis[1,2,3,4]", "is not a name"),
        ("Status.64", "0 to 63"),
        ("Program:Main", "no tag in it"),
        ("Main:Stage", "`Program:Main.Stage`"),
        ("Load:real", "The controller gives the type"),
        ("Status.1:scale=2", "only a number"),
        (&long, "too long"),
    ] {
        let problem = Address::parse(address).unwrap_err();
        assert!(problem.to_string().contains(words), "{problem:?}");
    }
}

#[test]
fn a_route_is_whole_pairs() {
    for wrong in ["1", "1,0,2", "0,0", "15,0", "1,256", "2,plc.example", "1,0,"] {
        assert_eq!(Route::parse(wrong), None, "{wrong}");
    }
}

#[test]
fn every_mistake_in_the_settings_is_listed() {
    let settings = json!({ "endpoint": "", "timeout_ms": 0, "slot": 1, "route": "1,1" });
    let writes = ["Part:string", "Beat", "BEAT.0", "Word.1", "Word.2", "Ax[0]", "Ax[1]", "Ax"];
    let problems = build(settings, &["1st"], &writes).err().unwrap();
    let places: Vec<_> = problems.iter().map(|p| p.address.as_ref().unwrap_or(&p.key)).collect();
    assert_eq!(places, ["endpoint", "timeout_ms", "route", "1st", "Part:string", "BEAT.0", "Ax"]);
}

#[test]
fn the_fuzzers_seeds_hold_when_cut_short_or_changed_in_any_byte() {
    mutate_seeds("ethernet-ip-addresses", fuzz::addresses);
    mutate_seeds("ethernet-ip-replies", fuzz::replies);
}
