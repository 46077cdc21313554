//! Runs a fuzz target's checks without the fuzzer.

use std::path::Path;

/// Gives `check` each of the target's seeds, cut short at each byte and with each byte changed.
pub(crate) fn mutate_seeds(target: &str, check: fn(&[u8])) {
    let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fuzz/seeds").join(target);
    for file in std::fs::read_dir(seeds).unwrap() {
        let seed = std::fs::read(file.unwrap().path()).unwrap();
        for at in 0..seed.len() {
            check(&seed[..=at]);
            for byte in [0, 0xFF, seed[at] ^ 1] {
                check(&[&seed[..at], &[byte], &seed[at + 1..]].concat());
            }
        }
    }
}
