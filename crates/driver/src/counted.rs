//! Gives any driver the watch over a PLC's counter.

use std::time::Duration;

use async_trait::async_trait;

use crate::counter::Counter;
use crate::{Driver, Fault, Link, Timebase};

/// Has a live driver's samples delivered only while the address with this index keeps changing, at
/// least once in `longest_pause`. While it does not, [`SourceHealth::stale`](crate::SourceHealth)
/// says so.
pub fn with_counter(
    driver: Box<dyn Driver>,
    address: usize,
    longest_pause: Duration,
) -> Box<dyn Driver> {
    Box::new(Counted { driver, counter: Counter::new(address, longest_pause) })
}

struct Counted {
    driver: Box<dyn Driver>,
    counter: Counter,
}

#[async_trait]
impl Driver for Counted {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        link.counter = Some(self.counter.clone());
        self.driver.run(link).await
    }

    fn timebase(&self) -> Timebase {
        self.driver.timebase()
    }

    fn would_store(&self, address: usize, value: f64) -> Option<Result<f64, String>> {
        self.driver.would_store(address, value)
    }
}
