//! Finds out what a broker objects to. Nothing is published.
//!
//! MQTT 3.1.1 has no code for "no retained messages" or "QoS 0 only": a broker hangs up on a client
//! whose will asks for either. So trial connections ask for a little more each, and the first that
//! is turned down names the cause. Their wills are empty and have a topic of their own, so that one
//! whose link fails before its goodbye says nothing about a running gateway.

use std::time::Duration;

use grindgate_mqtt::{Endpoint, Failure};
use rumqttc::{LastWill, QoS};
use tokio::time::Instant;

use crate::link::{Link, Notice};

/// While connecting keeps failing, trials are made this seldom, to spare the broker and its log.
const TRIAL_INTERVAL: Duration = Duration::from_secs(30);

/// What a connection asks of the broker. Each includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Demand {
    LogIn,
    Will,
    Qos1,
    Retain,
}

pub(crate) struct Probe {
    endpoint: Endpoint,
    /// `<prefix>/<gateway>`.
    root: String,
    needed: Demand,
    /// When the last trials were made, and what they found.
    last: Option<(Instant, Option<Failure>)>,
}

impl Probe {
    pub(crate) fn new(endpoint: Endpoint, root: &str, retain: bool) -> Self {
        let needed = if retain { Demand::Retain } else { Demand::Qos1 };
        Self { endpoint, root: root.into(), needed, last: None }
    }

    /// Whether the broker offers all that the gateway needs.
    pub(crate) async fn check(mut self) -> Result<(), Failure> {
        if let Err(failure) = self.try_with(self.needed).await {
            return Err(self.explain(failure).await);
        }
        if self.grants_qos_0_only().await { Err(self.objection(Demand::Qos1)) } else { Ok(()) }
    }

    /// A better account of why connecting failed, if there is one.
    pub(crate) async fn explain(&mut self, failure: Failure) -> Failure {
        if !may_be_an_objection(&failure) {
            return failure;
        }
        if self.last.as_ref().is_none_or(|(at, _)| at.elapsed() >= TRIAL_INTERVAL) {
            let found = self.find_objection().await;
            self.last = Some((Instant::now(), found));
        }
        self.last.as_ref().and_then(|(_, found)| found.clone()).unwrap_or(failure)
    }

    /// The broker has accepted a real connection, so what was found no longer holds.
    pub(crate) fn forget(&mut self) {
        self.last = None;
    }

    async fn find_objection(&self) -> Option<Failure> {
        self.try_with(Demand::LogIn).await.ok()?;
        let mut granted = Demand::LogIn;
        let demands = [Demand::Will, Demand::Qos1, Demand::Retain];
        for demand in demands.into_iter().filter(|demand| *demand <= self.needed) {
            if let Err(failure) = self.try_with(demand).await {
                // A broker that has just gone away would turn down anything.
                let is_sure = may_be_an_objection(&failure) && self.try_with(granted).await.is_ok();
                return is_sure.then(|| self.objection(demand));
            }
            granted = demand;
        }
        None
    }

    async fn try_with(&self, demand: Demand) -> Result<(), Failure> {
        let qos = if demand >= Demand::Qos1 { QoS::AtLeastOnce } else { QoS::AtMostOnce };
        let will = LastWill::new(self.topic(), "", qos, demand >= Demand::Retain);
        let will = (demand >= Demand::Will).then_some(will);
        Link::connect(&self.endpoint, will).await?.close().await;
        Ok(())
    }

    /// Some brokers take any will, and show their limit only in what they grant a subscriber. The
    /// gateway needs no right to subscribe, so a failure here tells nothing.
    async fn grants_qos_0_only(&self) -> bool {
        let ask = async {
            let mut link = Link::connect(&self.endpoint, None).await?;
            link.subscribe(self.topic(), None)?;
            let mut is_downgraded = false;
            while !link.is_settled() {
                is_downgraded |= matches!(link.next().await?, Notice::Downgraded);
            }
            link.close().await;
            Ok::<_, Failure>(is_downgraded)
        };
        ask.await.unwrap_or(false)
    }

    fn topic(&self) -> String {
        format!("{}/check", self.root)
    }

    fn objection(&self, demand: Demand) -> Failure {
        match demand {
            Demand::Retain => Failure::refusal(
                "the broker does not allow retained messages",
                "Set `mqtt.retain: false`, or allow them on the broker.",
            ),
            Demand::Qos1 => Failure::refusal(
                "the broker allows only QoS 0, which never confirms that a record has arrived",
                "Allow QoS 1 on the broker. In Mosquitto, the setting is `max_qos`.",
            ),
            Demand::LogIn | Demand::Will => Failure::refusal(
                "the broker accepts the log-in, but not a will",
                format!("Allow this client to publish on `{}/#`.", self.root),
            ),
        }
    }
}

fn may_be_an_objection(failure: &Failure) -> bool {
    failure.is_hang_up || failure.is_unauthorised
}
