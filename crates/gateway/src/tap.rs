//! Reads signals with no analysis, store or write-back behind them, for commissioning.

use std::collections::BTreeMap;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream, SelectAll};
use grindgate_driver::{Delivery, Driver, Source};

use crate::config::SourcePlan;
use crate::input::Input;

/// A source, and the signals taken from it.
pub(crate) struct Tapped {
    pub(crate) id: String,
    pub(crate) source: Source,
    pub(crate) inputs: Vec<Input>,
}

pub(crate) struct Tap {
    pub(crate) sources: Vec<Tapped>,
    deliveries: SelectAll<BoxStream<'static, (usize, Delivery)>>,
}

impl Tap {
    /// Starts the sources that feed `machine`, or those of every machine.
    pub(crate) fn start(
        sources: BTreeMap<String, (SourcePlan, Box<dyn Driver>)>,
        machine: Option<&str>,
    ) -> Self {
        let mut tap = Self { sources: Vec::new(), deliveries: SelectAll::new() };
        for (id, (mut plan, driver)) in sources {
            plan.inputs.retain(|input| machine.is_none_or(|machine| input.machine == machine));
            if plan.inputs.is_empty() {
                continue;
            }
            let (source, mut deliveries) = Source::start(&id, driver);
            let index = tap.sources.len();
            let deliveries = stream::poll_fn(move |context| deliveries.poll_recv(context));
            tap.deliveries.push(deliveries.map(move |delivery| (index, delivery)).boxed());
            let inputs = plan.inputs.into_iter().map(Input::new).collect();
            tap.sources.push(Tapped { id, source, inputs });
        }
        tap
    }

    /// The next delivery, with the index of its source. It is safe to cancel.
    pub(crate) async fn next(&mut self) -> Option<(usize, Delivery)> {
        self.deliveries.next().await
    }

    pub(crate) async fn stop(self) {
        join_all(self.sources.into_iter().map(|tapped| tapped.source.stop())).await;
    }
}
