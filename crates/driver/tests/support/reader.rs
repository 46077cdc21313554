//! A running driver and what it has sent. The tests of each driver that polls include this file,
//! and it builds the `Config` of the crate that it is in.

use std::path::Path;
use std::time::Duration;

use grindgate_driver::{
    Batch, BuildContext, ConfigProblem, Delivery, Driver, DriverConfig, Rounding, Source,
    SourceHealth, Value,
};
use serde_json::Value as Json;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::Config;

const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn build(
    settings: Json,
    reads: &[&str],
    writes: &[&str],
) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
    let owned = |texts: &[&str]| texts.iter().map(|&text| text.to_owned()).collect::<Vec<_>>();
    let (reads, writes) = (owned(reads), owned(writes));
    let mut context = BuildContext::new("meter", &reads, Path::new("."));
    context.write_addresses = &writes;
    serde_json::from_value::<Config>(settings).unwrap().build(&context)
}

pub(crate) struct Reader {
    pub(crate) source: Source,
    deliveries: mpsc::Receiver<Delivery>,
    /// Every value so far, by address. A gap is a bad one.
    pub(crate) seen: Vec<Vec<Value>>,
}

impl Reader {
    pub(crate) fn start(settings: Json, reads: &[&str], writes: &[&str]) -> Self {
        let (source, deliveries) = Source::start("meter", build(settings, reads, writes).unwrap());
        Self { source, deliveries, seen: vec![Vec::new(); reads.len()] }
    }

    pub(crate) async fn batch(&mut self) -> Batch {
        loop {
            let delivery = timeout(PATIENCE, self.deliveries.recv()).await.unwrap();
            if let Delivery::Batch { batch, .. } = delivery.unwrap() {
                return batch;
            }
        }
    }

    /// Reads until a batch gives exactly these values, with `None` for a bad one.
    pub(crate) async fn until(&mut self, expected: &[Option<f64>]) {
        let expected: Vec<_> =
            expected.iter().map(|e| e.map_or(Value::Bad, Value::Number)).collect();
        let reading = async {
            loop {
                let Some(Delivery::Batch { batch, .. }) = self.deliveries.recv().await else {
                    self.seen.iter_mut().for_each(|seen| seen.push(Value::Bad));
                    continue;
                };
                for (seen, series) in self.seen.iter_mut().zip(&batch.series) {
                    seen.extend(series.iter().map(|sample| sample.value.clone()));
                }
                if batch.series.iter().flatten().map(|sample| &sample.value).eq(&expected) {
                    return;
                }
            }
        };
        let found = timeout(PATIENCE, reading).await.is_ok();
        assert!(found, "never {expected:?}: {:?}", *self.source.health().borrow());
    }

    pub(crate) async fn health_when(&self, holds: impl Fn(&SourceHealth) -> bool) -> SourceHealth {
        let mut health = self.source.health();
        let waited = timeout(PATIENCE, health.wait_for(holds)).await.map(|h| h.unwrap().clone());
        waited.unwrap_or_else(|_| panic!("{:?}", *self.source.health().borrow()))
    }

    pub(crate) async fn fault(&self, words: &str) {
        let says =
            |h: &SourceHealth| h.fault.as_ref().is_some_and(|f| f.to_string().contains(words));
        assert!(!self.health_when(says).await.up);
    }

    /// A write is given up after a second, which a busy build machine can exceed.
    pub(crate) async fn confirm(
        &self,
        address: usize,
        value: f64,
        rounding: Rounding,
    ) -> Result<f64, String> {
        for _ in 0..4 {
            match self.source.writer().confirm(address, value, rounding).await {
                Err(why) if why.contains("in time") => {}
                done => return done,
            }
        }
        self.source.writer().confirm(address, value, rounding).await
    }
}
