//! What the fuzzers call. Each function panics if its input makes the driver break a promise.

use grindgate_driver::{Batch, Value};

use crate::address::Address;
use crate::inbox::{Inbox, Rules};
use crate::sender_clock::Now;
use crate::stamp::TimeKey;

const UNIX_START_S: f64 = 1_800_000_000.0;
/// Parts one message from the next.
const SEPARATOR: &[u8] = b"\n--";

const ADDRESSES: [&str; 12] = [
    "a",
    "a#/kw",
    "a#/values[id=Kw]/v",
    "a#/[*]/kw",
    "a#/pdin#i16:at=1:bits=2-15",
    "b#f32:little_endian",
    "b#i64",
    "c#/stage",
    "spBv1.0/g/NDATA/n#kw",
    "spBv1.0/g/DDATA/n/d#kw",
    "spBv1.0/g/DDATA/n/d#stage",
    "spBv1.0/g/DDATA/n/d#udt/kw",
];
const TOPICS: [&str; 11] = [
    "a",
    "b",
    "c",
    "spBv1.0/g/NBIRTH/n",
    "spBv1.0/g/DBIRTH/n/d",
    "spBv1.0/g/NDATA/n",
    "spBv1.0/g/DDATA/n/d",
    "spBv1.0/g/DDATA/n/other",
    "spBv1.0/g/DDEATH/n/d",
    "spBv1.0/g/NDEATH/n",
    "$sparkplug/certificates/spBv1.0/g/DBIRTH/n/d",
];

/// An address, a line end, and a payload for it.
pub fn address(bytes: &[u8]) {
    let (text, payload) = bytes.split_at(bytes.iter().position(|b| *b == b'\n').unwrap_or(0));
    let text = String::from_utf8_lossy(text);
    match Address::parse(&text) {
        Ok(address) => {
            let mut run = Run::new(&[&text]);
            run.take(&address.topic, payload.get(1..).unwrap_or_default(), false);
            run.pass(1.0);
        }
        Err(problem) => assert!(!problem.cause.is_empty() && !problem.fix.is_empty()),
    }
}

/// Messages, each after three bytes: its topic, the pause before it, and what else happens.
pub fn messages(mut bytes: &[u8]) {
    let mut run = Run::new(&ADDRESSES);
    while let [topic, pause, flags, rest @ ..] = bytes {
        let end = rest.windows(SEPARATOR.len()).position(|part| part == SEPARATOR);
        let (payload, next) = rest.split_at(end.unwrap_or(rest.len()));
        bytes = next.get(SEPARATOR.len()..).unwrap_or_default();
        if flags & 1 != 0 {
            run.inbox.reconnect(&run.inbox.births(), run.now_s);
        }
        // Enough repeats make a rhythm.
        for _ in 0..if flags & 2 != 0 { 21 } else { 1 } {
            let pause_s = (f64::from(*pause) / 100.0).powi(2);
            match flags & 4 {
                0 => run.pass(pause_s),
                _ => run.now_s += pause_s,
            }
            run.take(TOPICS[usize::from(*topic) % TOPICS.len()], payload, flags & 8 != 0);
        }
    }
    run.pass(0.0);
}

/// An inbox on a clock of its own, whose batches are checked.
pub(crate) struct Run {
    pub(crate) inbox: Inbox,
    pub(crate) now_s: f64,
    /// Every sample so far, and each address's problem.
    pub(crate) all: Batch,
    pub(crate) problems: Vec<Option<String>>,
}

impl Run {
    fn new(addresses: &[&str]) -> Self {
        let parse = |text: &&str| (text.to_string(), Address::parse(text).expect("it is valid"));
        let rules = Rules { max_age_s: 2.0, time_key: TimeKey::Usual, on_change: vec!["c".into()] };
        Self::of(Inbox::new(addresses.iter().map(parse).collect(), &rules), addresses.len())
    }

    pub(crate) fn of(mut inbox: Inbox, addresses: usize) -> Self {
        inbox.reconnect(&Default::default(), 0.0);
        Self { inbox, now_s: 0.0, all: Batch::new(addresses, 0.0), problems: vec![None; addresses] }
    }

    pub(crate) fn unix_s(&self) -> f64 {
        UNIX_START_S + self.now_s
    }

    pub(crate) fn take(&mut self, topic: &str, payload: &[u8], is_retained: bool) -> u64 {
        let now = Now { timeline_s: self.now_s, unix_s: self.unix_s() };
        self.inbox.take(topic, payload, is_retained, now)
    }

    /// Lets time pass, and takes a batch.
    pub(crate) fn pass(&mut self, seconds: f64) {
        self.now_s += seconds;
        let (batch, problems) = self.inbox.timeline.batch(self.now_s);
        problems.into_iter().for_each(|(address, problem)| self.problems[address] = problem);
        self.inbox.warnings();
        assert!(self.inbox.timeline.clock_offset_s().is_none_or(f64::is_finite));
        for (series, all) in batch.series.into_iter().zip(&mut self.all.series) {
            for sample in series {
                assert!((self.all.complete_until_s..=self.now_s + 1e-6).contains(&sample.time_s));
                assert!(all.last().is_none_or(|last| sample.time_s > last.time_s));
                assert!(!matches!(sample.value, Value::Number(number) if !number.is_finite()));
                all.push(sample);
            }
        }
        assert!((self.all.complete_until_s..=self.now_s).contains(&batch.complete_until_s));
        self.all.complete_until_s = batch.complete_until_s;
    }
}
