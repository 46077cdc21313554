//! Settings, programs and servers. The keeper needs the real binary, so `test_stream.py` tests it.

use std::path::Path;
use std::time::Duration;

use grindgate_driver::conformance::Check;
use grindgate_driver::{BuildContext, ConfigProblem, Driver, Fault, Registry, Source, Value};
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use crate::Config;

const PATIENCE: Duration = Duration::from_secs(30);
const LINE: &str = r#"{"kw": 3.5, "program": "O1234"}"#;

fn build(settings: serde_json::Value, dir: &Path) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
    let mut registry = Registry::default();
    registry.register::<Config>();
    registry.build("stream", settings, &BuildContext::new("s", &["kw".into()], dir))
}

async fn first_fault(settings: serde_json::Value, dir: &Path) -> Fault {
    let (source, _deliveries) = Source::start("s", build(settings, dir).unwrap());
    let mut health = source.health();
    let failed = timeout(PATIENCE, health.wait_for(|health| health.fault.is_some())).await;
    let fault = failed.unwrap().unwrap().fault.clone().unwrap();
    source.stop().await;
    fault
}

async fn conforms(settings: serde_json::Value) {
    let values = Check::new(settings, &["program", "kw"]).bad_address("").run::<Config>().await;
    assert_eq!(values, Ok(vec![Value::Text("O1234".into()), Value::Number(3.5)]));
}

#[tokio::test]
async fn a_program_conforms() {
    let command = ["sh", "-c", r#"while echo "$0"; do sleep 0.02; done"#, LINE];
    conforms(json!({ "command": command, "silence_ms": 30_000 })).await;
}

#[tokio::test]
async fn a_server_conforms() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let connect = format!("tcp://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            while stream.write_all(format!("{LINE}\r\n").as_bytes()).await.is_ok() {
                sleep(Duration::from_millis(10)).await;
            }
        }
    });
    conforms(json!({ "connect": connect, "silence_ms": 30_000 })).await;
}

#[test]
fn each_mistake_in_the_settings_is_named_by_its_key() {
    let cases = [
        (json!({}), "command"),
        (json!({ "command": [] }), "command"),
        (json!({ "command": "python3 focas.py" }), "command"),
        (json!({ "command": ["a", "\0"] }), "command"),
        (json!({ "command": ["a"], "connect": "tcp://127.0.0.1:1" }), "connect"),
        (json!({ "command": ["a"], "env": { "A=B": "c" } }), "env"),
        (json!({ "command": ["a"], "silence_ms": 0, "rate_hz": 0 }), "silence_ms rate_hz"),
        (json!({ "connect": "udp://127.0.0.1:1" }), "connect"),
        (json!({ "connect": "tcp://127.0.0.1" }), "connect"),
        (json!({ "connect": "tcp://user:word@127.0.0.1:1" }), "connect"),
        (json!({ "connect": "tcp://[::1]:1", "env": { "A": "b" } }), "env"),
    ];
    for (settings, keys) in cases {
        let problems = build(settings.clone(), Path::new("")).err().unwrap_or_default();
        let found: Vec<_> = problems.iter().map(|problem| problem.key.as_str()).collect();
        assert_eq!(found.join(" "), keys, "{settings}");
    }
}

#[tokio::test]
async fn a_program_that_ends_or_cannot_start_is_explained() {
    let cases = [
        (json!(["./no-such-program"]), "cannot start `./no-such-program`"),
        (json!(["sh", "-c", "echo first >&2; printf last >&2; exit 3"]), "code 3: last."),
        (json!(["sh", "-c", "kill -KILL $$"]), "ended by SIGKILL"),
    ];
    for (command, said) in cases {
        let fault = first_fault(json!({ "command": command }), Path::new("")).await;
        assert!(fault.to_string().contains(said), "{fault}");
    }
}

#[tokio::test]
async fn a_server_that_is_silent_or_sends_something_else_is_explained() {
    let cases = [("", "no line for"), ("SSH-2.0\r\n", "`SSH-2.0`"), (LINE, "no line ending")];
    let each = cases.map(|(greeting, said)| async move {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let connect = listener.local_addr().unwrap().to_string();
        let serve = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            stream.write_all(greeting.as_bytes()).await.unwrap();
            stream
        };
        let settings = json!({ "connect": connect, "silence_ms": 1000 });
        let (fault, _open) = tokio::join!(first_fault(settings, Path::new("")), serve);
        assert!(fault.cause.contains(said), "{fault}");
    });
    let [silent, other, unended] = each;
    tokio::join!(silent, other, unended);
}

#[tokio::test]
async fn without_a_keeper_a_silent_program_that_ignores_sigterm_is_ended_with_its_child() {
    let dir = tempfile::tempdir().unwrap();
    let script = "trap '' TERM; sleep 60 & echo $! >>pids; echo {}; wait";
    let settings = json!({ "command": ["sh", "-c", script], "silence_ms": 100 });
    assert!(first_fault(settings, dir.path()).await.fix.contains("silence_ms"));
    let pids = std::fs::read_to_string(dir.path().join("pids")).unwrap();
    let command_line = format!("/proc/{}/cmdline", pids.lines().next().unwrap());
    let gone = async {
        // A zombie's is empty.
        while std::fs::read(&command_line).is_ok_and(|words| !words.is_empty()) {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, gone).await.unwrap();
}
