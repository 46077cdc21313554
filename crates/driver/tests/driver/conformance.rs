//! The check must fail each driver that breaks one rule.

use std::time::Duration;

use async_trait::async_trait;
use grindgate_driver::conformance::Check;
use grindgate_driver::{
    Batch, BuildContext, ConfigProblem, Driver, DriverConfig, Fault, Link, Value, timeline_s,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Flawed {
    flaw: String,
    #[serde(skip)]
    connections: u32,
}

impl DriverConfig for Flawed {
    const NAME: &'static str = "flawed";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        if self.flaw == "writes a file" {
            std::fs::create_dir_all(context.data_dir).unwrap();
        }
        let fix = if self.flaw == "gives no fix" { "" } else { "Use `a`." };
        match context.addresses.iter().find(|address| *address != "a") {
            Some(address) if self.flaw != "takes any address" => {
                Err(vec![ConfigProblem::address(address, "unknown", fix)])
            }
            _ => Ok(Box::new(self)),
        }
    }
}

#[async_trait]
impl Driver for Flawed {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        self.connections += 1;
        let flaw = self.flaw.as_str();
        if flaw == "runs once" && self.connections > 1 {
            return Err(Fault::new("spent", "Build another."));
        }
        if flaw != "never connects" {
            link.connected();
        }
        loop {
            let now_s = timeline_s() + if flaw == "uses Unix time" { 1.8e9 } else { 0.0 };
            let mut batch = Batch::new(if flaw == "adds a series" { 2 } else { 1 }, now_s);
            match flaw {
                "reverses time" => batch.push(0, -now_s, Value::Number(1.0)),
                "sends late" => batch.push(0, now_s - 1.0, Value::Number(1.0)),
                "sends NaN" => batch.push(0, now_s, Value::Number(f64::NAN)),
                "is always bad" => batch.push(0, now_s, Value::Bad),
                _ => batch.push(0, now_s, Value::Number(1.0)),
            }
            link.send(batch).await;
            tokio::select! {
                () = link.stopped(), if flaw != "never stops" => return Ok(()),
                request = link.next_write() => {
                    let read = if flaw == "misreads" { 0.0 } else { request.value };
                    let allowed = request.address == 0 || flaw == "writes anywhere";
                    request.reply.send(allowed.then_some(read).ok_or("unlisted".into())).ok();
                }
                () = tokio::time::sleep(Duration::from_millis(100)) => {}
            }
        }
    }
}

fn check(flaw: &str) -> Check {
    Check::new(json!({ "flaw": flaw }), &["a"]).write("a", 80.0).bad_address("b")
}

#[tokio::test(start_paused = true)]
async fn a_sound_driver_passes() {
    assert_eq!(check("none").run::<Flawed>().await, Ok(vec![Value::Number(1.0)]));
}

#[tokio::test(start_paused = true)]
async fn each_flaw_is_caught_and_named() {
    for (flaw, words) in [
        ("writes a file", "data folder"),
        ("gives no fix", "its fix"),
        ("takes any address", "`b` by name"),
        ("runs once", "before it was stopped"),
        ("never connects", "before `connected`"),
        ("uses Unix time", "off the gateway's timeline"),
        ("adds a series", "a series for each address"),
        ("reverses time", "backwards in a series"),
        ("sends late", "older than"),
        ("sends NaN", "not finite"),
        ("is always bad", "good value"),
        ("never stops", "did not return"),
        ("misreads", "writing 80"),
        ("writes anywhere", "not given"),
    ] {
        let violation = check(flaw).run::<Flawed>().await.expect_err(flaw).to_string();
        assert!(violation.contains(words), "{flaw}: {violation}");
    }
}

#[derive(Deserialize, JsonSchema)]
struct Lax {}

impl DriverConfig for Lax {
    const NAME: &'static str = "lax";

    fn build(self, _: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        Ok(Box::new(Flawed { flaw: String::new(), connections: 0 }))
    }
}

#[tokio::test]
async fn a_driver_that_accepts_an_unknown_setting_fails() {
    let violation = Check::new(json!({}), &["a"]).run::<Lax>().await.unwrap_err();
    assert!(violation.to_string().contains("unknown setting"));
}
