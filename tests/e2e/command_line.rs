//! Conventions that every command keeps.

use crate::support::grindgate;

#[test]
fn an_unknown_command_exits_with_2_and_prints_nothing_on_standard_output() {
    let ran = grindgate(&["grind"]);
    assert_eq!((ran.code, ran.stdout.as_str()), (2, ""));
    assert!(ran.stderr.contains("grind"), "{}", ran.stderr);
}
