//! One connection's work: acquire, stamp, deliver, and serve writes meanwhile.

use std::pin::pin;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_trait::async_trait;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use grindgate_driver::{Batch, Driver, Fault, Link, timeline_s};
use tokio::sync::mpsc;

use crate::acquisition::{Acquisition, Event};
use crate::address::Address;
use crate::connection::Connection;
use crate::incidents::Incidents;
use crate::nodes::{FirstSeen, Nodes};
use crate::settings::{Mode, Settings};
use crate::stamp::{Report, Stamper};
use crate::{poll, subscribe, write};

/// The longest pause between batches, which [`Link::send`] wants twice a second.
const LONGEST_PAUSE: Duration = Duration::from_millis(400);
const WRITES_AT_ONCE: usize = 16;

pub(crate) struct OpcUa {
    settings: Settings,
    reads: Vec<Address>,
    writes: Vec<Address>,
    first_seen: FirstSeen,
}

#[async_trait]
impl Driver for OpcUa {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let mut connection = tokio::select! {
            opened = Connection::open(&self.settings) => opened?,
            () = link.stopped() => return Ok(()),
        };
        let warning = connection.warning.take();
        let client = connection.client.clone();
        let stopped = link.stopped();
        let work = async {
            let nodes = Nodes::new(client, self.first_seen.clone()).await?;
            link.warn("certificate", warning);
            Err(self.work(&nodes, link).await)
        };
        tokio::select! {
            biased;
            () = stopped => {}
            failed = work => return failed,
            fault = connection.lost() => return Err(fault),
        }
        connection.close().await;
        Ok(())
    }
}

impl OpcUa {
    pub(crate) fn new(settings: Settings, reads: Vec<Address>, writes: Vec<Address>) -> Self {
        Self { settings, reads, writes, first_seen: FirstSeen::default() }
    }

    async fn work(&self, nodes: &Nodes, link: &mut Link) -> Fault {
        let (events, mut inbox) = mpsc::channel(64);
        let settings = &self.settings;
        let acquisition = Acquisition::new(nodes, &self.reads, settings, events);
        let mut acquiring = pin!(async {
            // A source that is only written to has no use for one of the server's subscriptions.
            let Err(fault) = if settings.mode == Mode::Poll || self.reads.is_empty() {
                poll::run(&acquisition).await
            } else {
                subscribe::run(&acquisition).await
            };
            fault
        });
        let mut writing = FuturesUnordered::new();
        let mut stamper = Stamper::new(self.reads.len(), settings.timestamps, timeline_s());
        let mut pause = tokio::time::interval(LONGEST_PAUSE);
        pause.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut connected = false;
        let mut incidents = Incidents::default();
        loop {
            tokio::select! {
                biased;
                Some(event) = inbox.recv() => match event {
                    Event::Warning(key, text) => link.warn(key, text),
                    Event::Incident(key, text) => {
                        incidents.note(key, timeline_s());
                        link.warn(key, Some(text));
                    }
                    Event::Report(report) => {
                        if !std::mem::replace(&mut connected, true) {
                            link.connected();
                        }
                        let batch = self.take(&report, &mut stamper, &mut incidents, link);
                        link.send(acquisition.dated(batch)).await;
                        link.warn("namespace", nodes.moved_warning());
                        incidents.lapsed(timeline_s()).for_each(|key| link.warn(key, None));
                        pause.reset();
                    }
                },
                fault = &mut acquiring => return fault,
                Some(()) = writing.next() => {}
                // Side by side, or a slow control's delays would add up past a write's time limit.
                request = link.next_write(), if writing.len() < WRITES_AT_ONCE => {
                    writing.push(write::serve(nodes, &self.writes, request));
                }
                _ = pause.tick(), if connected => {
                    link.send(acquisition.dated(stamper.empty_batch())).await;
                }
            }
        }
    }

    /// Stamps the report, and passes on what it says of the source's health.
    fn take(
        &self,
        report: &Report,
        stamper: &mut Stamper,
        incidents: &mut Incidents,
        link: &Link,
    ) -> Batch {
        let batch = stamper.stamp(report);
        for change in &report.changes {
            let text = &self.reads[change.address].text;
            let problem = change.value.as_ref().err().map(|phrase| format!("`{text}` {phrase}."));
            link.address_problem(change.address, problem);
            if change.overflow {
                // At least one; the server does not say how many.
                link.count_lost(1);
                let fix = "Lower `publishing_ms`, or raise `sampling_ms`.";
                link.warn("overflow", Some(format!("the server's queue has lost values. {fix}")));
                incidents.note("overflow", timeline_s());
            }
        }
        let fallback = stamper.falling_back().map(|address| {
            format!(
                "the timestamps of `{}` are missing, frozen or from another clock, so the next \
                 best time is used. To accept that, set `timestamps` to `server` or `arrival`.",
                self.reads[address].text
            )
        });
        link.warn("timestamps", fallback);
        let wall = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        if let Some(server_s) = stamper.server_time_s(timeline_s()) {
            link.clock_offset(server_s - wall.as_secs_f64());
        }
        batch
    }
}
