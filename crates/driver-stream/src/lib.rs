//! Driver for JSON lines from a program or a TCP connection.

use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};

#[derive(serde::Deserialize, schemars::JsonSchema)]
pub struct Config {}

impl DriverConfig for Config {
    const NAME: &'static str = "stream";

    fn build(self, _: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        Err(vec![ConfigProblem::key("driver", "this driver is not finished", "Use another.")])
    }
}
