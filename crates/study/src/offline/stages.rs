//! What the values in a stage column mean.

use std::collections::BTreeMap;

use grindgate_core::Stage;
use grindgate_recording::{Value, quoted};

/// Reads stages by the user's map, then by name, then as the map's `other`.
pub(super) struct Stages {
    map: BTreeMap<String, Stage>,
    /// Nearly every row repeats the one before.
    last: Option<(Value, Stage)>,
}

impl Stages {
    pub(super) fn new(map: BTreeMap<String, Stage>) -> Self {
        Self { map, last: None }
    }

    /// The stage, or why the value is none.
    pub(super) fn read(&mut self, value: &Value) -> Result<Stage, String> {
        if let Some((_, stage)) = self.last.as_ref().filter(|(last, _)| last == value) {
            return Ok(*stage);
        }
        let find = |same: &dyn Fn(&str) -> bool| {
            self.map.iter().find(|(key, _)| same(key)).map(|(_, stage)| *stage)
        };
        let stage = match value {
            Value::Number(number) => find(&|key| key.parse() == Ok(*number))
                .ok_or_else(|| format!("stage {number} is a number that has no name")),
            Value::Text(text) => find(&|key| key == &**text)
                .or_else(|| find(&|key| key.to_lowercase() == text.to_lowercase()))
                .or_else(|| Stage::from_name(text))
                .ok_or_else(|| format!("{} is not a stage", quoted(text))),
            Value::Empty | Value::Bad => Err("the stage is unknown".to_owned()),
        };
        let stage = stage.or_else(|cause| self.map.get("other").copied().ok_or(cause))?;
        self.last = Some((value.clone(), stage));
        Ok(stage)
    }
}

pub(super) fn fix() -> String {
    format!(
        "Say what each value means with `--stage-map 0=idle,1=roughing` or the machine's stage \
         `map` in `--config`, or leave the column out with `--stage none`. The stages are {}.",
        Stage::ALL.map(Stage::name).join(", ")
    )
}
