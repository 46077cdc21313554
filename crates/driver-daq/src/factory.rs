//! Makes a driver from its settings.

use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};

use crate::config::Config;
use crate::plan::Plan;
use crate::session::Daq;

impl DriverConfig for Config {
    const NAME: &'static str = "daq";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let plan = Plan::new(&self, context.addresses, context.write_addresses)?;
        Ok(Box::new(Daq::new(context.base_dir.join(&self.port), plan)))
    }
}
