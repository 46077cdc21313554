//! `simulate`, as `browse` and `check` see it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crate::support::{BINARY, grindgate};

struct Simulator {
    child: Child,
    configuration: String,
}

impl Simulator {
    fn start(options: &[&str]) -> Self {
        let mut command = Command::new(BINARY);
        command.args(["simulate", "--port", "0"]).args(options);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut simulator = Self { child, configuration: String::new() };
        while !simulator.configuration.contains("residual_limit_um") {
            simulator.configuration += &(lines.next().unwrap().unwrap() + "\n");
        }
        simulator
    }

    fn endpoint(&self) -> &str {
        self.configuration.split('"').find(|text| text.starts_with("opc.tcp:")).unwrap()
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

#[test]
fn browse_lists_every_node_that_the_printed_configuration_names() {
    let simulator = Simulator::start(&["--obey"]);
    let listed = grindgate(&["browse", simulator.endpoint()]);
    assert_eq!(listed.code, 0, "{listed:?}");
    let named = simulator.configuration.split('"').filter(|text| text.starts_with("nsu="));
    let named: Vec<_> = named.collect();
    assert_eq!(named.len(), 8);
    for address in named {
        let row = listed.stdout.lines().find(|row| row.starts_with(&format!("'{address}'")));
        assert_eq!(row.unwrap().contains("read, write"), address.contains("Advice"), "{row:?}");
    }
}

#[test]
fn the_printed_configuration_is_sound_and_writes_only_with_obey() {
    for (option, writes) in [("--short", false), ("--obey", true)] {
        let simulator = Simulator::start(&[option]);
        assert!(simulator.configuration.contains(&format!("enabled: {writes}")));
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("simulated.yaml");
        std::fs::write(&file, &simulator.configuration).unwrap();
        let checked = grindgate(&["check", "--config", file.to_str().unwrap()]);
        assert_eq!(checked.code, 0, "{checked:?}");
    }
}

#[test]
fn mistakes_in_the_options_exit_2_and_name_the_fix() {
    let cases = [
        (&["browse", "http://127.0.0.1"][..], "opc.tcp://"),
        (&["browse", "opc.tcp://127.0.0.1:1", "--root", "Feed"], "/Objects"),
        (&["browse", "opc.tcp://127.0.0.1:1", "--policy", "basic256sha256"], "--security"),
        (&["simulate", "--grinder", "no-such-file.yaml"], "no-such-file.yaml"),
    ];
    for (args, phrase) in cases {
        let ran = grindgate(args);
        assert!(ran.code == 2 && ran.stderr.contains(phrase), "{ran:?}");
    }
}
