mod connection;
mod liveness;
mod payloads;
mod sparkplug;

use grindgate_driver::{BuildContext, ConfigProblem, Value};
use serde_json::{Value as Json, json};

use crate::Config;
use crate::fuzz::Run;
use crate::inbox::Inbox;

const STEP_S: f64 = 0.02;

fn inbox(mut settings: Json, addresses: &[&str]) -> Result<Inbox, Vec<ConfigProblem>> {
    settings["url"] = "mqtt://127.0.0.1".into();
    let addresses: Vec<_> = addresses.iter().map(ToString::to_string).collect();
    let config: Config = serde_json::from_value(settings).unwrap();
    config.inbox(&BuildContext::new("bus", &addresses, ".".as_ref()))
}

/// A connection whose first second has passed.
fn start_with(settings: Json, addresses: &[&str]) -> Run {
    let mut run = Run::of(inbox(settings, addresses).unwrap(), addresses.len());
    run.pass(1.0);
    run
}

fn start(addresses: &[&str]) -> Run {
    start_with(json!({}), addresses)
}

impl Run {
    /// A live message, and then a step of time.
    fn hear(&mut self, topic: &str, payload: impl ToString) {
        self.take(topic, payload.to_string().as_bytes(), false);
        self.pass(STEP_S);
    }

    fn unix_ms(&self) -> u64 {
        (self.unix_s() * 1e3).round() as u64
    }

    fn value(&self, address: usize) -> Value {
        self.all.series[address].last().map_or(Value::Bad, |sample| sample.value.clone())
    }

    fn number(&self, address: usize) -> Option<f64> {
        match self.value(address) {
            Value::Number(number) => Some(number),
            Value::Text(text) => text.parse().ok(),
            Value::Bad => None,
        }
    }

    fn time_s(&self, address: usize) -> f64 {
        self.all.series[address].last().unwrap().time_s
    }

    /// The address is bad, for a cause with these words in it.
    #[track_caller]
    fn assert_bad(&mut self, address: usize, words: &str) {
        assert_eq!(self.value(address), Value::Bad);
        // Long enough for a problem to be reworded.
        self.pass(1.0);
        let problem = self.problems[address].as_deref().unwrap_or_default();
        assert!(problem.contains(words), "{problem}");
    }

    fn warning(&self, key: &str) -> Option<String> {
        self.inbox.warnings().into_iter().find(|(name, _)| *name == key).unwrap().1
    }
}
