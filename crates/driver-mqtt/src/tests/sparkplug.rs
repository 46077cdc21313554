//! An edge node's life, as a host that cannot ask for a rebirth sees it.

use std::fs::File;
use std::time::{Duration, SystemTime};

use grindgate_mqtt::sparkplug::{
    DataType, Metric, Payload, Properties, Property, Scalar, Template,
};
use prost::Message;

use super::*;
use crate::sparkplug::{Births, Memory};

const POWER: usize = 0;
const STAGE: usize = 1;
const ADDRESSES: [&str; 2] = ["spBv1.0/g/DDATA/n/d#Spindle/kW", "spBv1.0/g/DDATA/n/d#Stage"];

fn named(name: &str, value: Scalar) -> Metric {
    Metric { name: Some(name.into()), value: Some(value), ..Metric::default() }
}

fn declared(name: &str, alias: u64, datatype: DataType, value: Scalar) -> Metric {
    Metric { alias: Some(alias), datatype: Some(datatype as u32), ..named(name, value) }
}

fn aliased(alias: u64, value: Scalar) -> Metric {
    Metric { alias: Some(alias), value: Some(value), ..Metric::default() }
}

fn grinder() -> Vec<Metric> {
    vec![
        declared("Spindle/kW", 1, DataType::Float, Scalar::Float(0.5)),
        declared("Stage", 2, DataType::Int16, Scalar::Int(3)),
    ]
}

/// The node `g/n`, and who listens to it.
struct Edge {
    run: Run,
    seq: u8,
}

impl Edge {
    fn unborn(addresses: &[&str]) -> Self {
        Self { run: start(addresses), seq: 77 }
    }

    fn born() -> Self {
        let mut edge = Self::unborn(&ADDRESSES);
        edge.birth(5, grinder());
        edge
    }

    fn birth(&mut self, bd_seq: u64, metrics: Vec<Metric>) {
        self.seq = 0;
        self.say("NBIRTH/n", vec![named("bdSeq", Scalar::Long(bd_seq))]);
        self.say("DBIRTH/n/d", metrics);
    }

    fn say(&mut self, topic_end: &str, metrics: Vec<Metric>) -> u64 {
        let (timestamp, seq) = (Some(self.run.unix_ms()), Some(self.seq.into()));
        self.seq = self.seq.wrapping_add(1);
        self.send(topic_end, &Payload { timestamp, metrics, seq, uuid: None })
    }

    fn send(&mut self, topic_end: &str, payload: &Payload) -> u64 {
        let lost =
            self.run.take(&format!("spBv1.0/g/{topic_end}"), &payload.encode_to_vec(), false);
        self.run.pass(STEP_S);
        lost
    }

    fn data(&mut self, metric: Metric) -> u64 {
        self.say("DDATA/n/d", vec![metric])
    }

    fn die(&mut self, bd_seq: u64) {
        let metrics = vec![named("bdSeq", Scalar::Long(bd_seq))];
        self.send("NDEATH/n", &Payload { metrics, ..Payload::default() });
    }

    fn reconnect(&mut self) {
        self.run.inbox.reconnect(&self.run.inbox.births(), self.run.now_s);
        self.run.all.series.iter_mut().for_each(Vec::clear);
        self.run.pass(1.0);
    }

    fn numbers(&self) -> [Option<f64>; 2] {
        [POWER, STAGE].map(|address| self.run.number(address))
    }
}

#[test]
fn aliases_take_their_names_from_the_birth_and_steady_values_hold() {
    let mut edge = Edge::born();
    edge.run.pass(600.0);
    assert_eq!(edge.numbers(), [Some(0.5), Some(3.0)]);
    // Past the point where `seq` wraps, with another device and a command in between.
    for _ in 0..200 {
        edge.data(aliased(1, Scalar::Float(1.5)));
        edge.say("DDATA/n/other", vec![named("Stage", Scalar::Int(9))]);
        edge.send("DCMD/n/d", &Payload { metrics: grinder(), ..Payload::default() });
    }
    assert_eq!(edge.numbers(), [Some(1.5), Some(3.0)]);
    edge.birth(5, grinder());
    assert!(edge.run.all.series.iter().flatten().all(|sample| sample.value != Value::Bad));
    edge.run.pass(2.0);
    edge.run.assert_bad(STAGE, "nothing new");
}

#[test]
fn a_negative_integer_is_the_same_from_every_encoder() {
    let cases = [
        (DataType::Int8, Scalar::Int(244), -12.0),
        (DataType::Int16, Scalar::Int(65_524), -12.0),
        (DataType::Int16, Scalar::Int(4_294_967_284), -12.0),
        (DataType::Int32, Scalar::Int(4_294_967_284), -12.0),
        (DataType::Int64, Scalar::Long(u64::MAX - 11), -12.0),
        (DataType::UInt16, Scalar::Int(65_524), 65_524.0),
        (DataType::UInt32, Scalar::Long(4_294_967_284), 4_294_967_284.0),
    ];
    for (datatype, value, number) in cases {
        let mut edge = Edge::unborn(&ADDRESSES);
        edge.birth(0, vec![declared("Stage", 2, datatype, Scalar::Int(0))]);
        edge.data(aliased(2, value));
        assert_eq!(edge.run.number(STAGE), Some(number), "{datatype:?}");
    }
}

#[test]
fn without_a_birth_names_are_read_and_what_cannot_be_is_explained() {
    let mut edge = Edge::unborn(&ADDRESSES);
    edge.data(named("Stage", Scalar::Int(4)));
    assert_eq!(edge.numbers(), [None, Some(4.0)]);
    edge.run.assert_bad(POWER, "no metric `Spindle/kW`. It has `Stage`.");
    edge.data(named("Stage", Scalar::Int(65_524)));
    edge.run.assert_bad(STAGE, "its sign depends on its type");

    let mut edge = Edge::unborn(&ADDRESSES);
    edge.data(aliased(1, Scalar::Float(1.5)));
    edge.run.assert_bad(POWER, "its birth has not been heard");
}

#[test]
fn a_wrong_node_device_or_metric_is_named() {
    let addresses = [
        "spBv1.0/g/DDATA/m/d#Stage",
        "spBv1.0/g/DDATA/n/D#Stage",
        "spBv1.0/g/DDATA/n/d#Spindle/kw",
    ];
    let mut edge = Edge::unborn(&addresses);
    edge.birth(0, grinder());
    edge.run.assert_bad(0, "nothing has arrived on `spBv1.0/g/+/m/#`");
    edge.run.assert_bad(1, "not its device `D`. Did you mean `d`?");
    edge.run.assert_bad(2, "Did you mean `Spindle/kW`?");
}

#[test]
fn null_bad_and_historical_values_are_not_measurements() {
    let mut edge = Edge::born();
    let power = aliased(1, Scalar::Float(9.0));
    edge.data(Metric { is_historical: Some(true), ..power.clone() });
    assert_eq!(edge.run.number(POWER), Some(0.5));
    let of_quality = |code| {
        let (keys, values) = (vec!["Quality".into()], vec![Property { int_value: Some(code) }]);
        Metric { properties: Some(Properties { keys, values }), ..power.clone() }
    };
    edge.data(of_quality(192));
    assert_eq!(edge.run.number(POWER), Some(9.0));
    edge.data(of_quality(500));
    edge.run.assert_bad(POWER, "marks the value as bad");
    edge.data(Metric { is_null: Some(true), value: None, ..power });
    edge.run.assert_bad(POWER, "null");
    edge.send(
        "DDATA/n/d",
        &Payload { uuid: Some("SPBV1.0_COMPRESSED".into()), ..Payload::default() },
    );
    edge.run.assert_bad(STAGE, "compressed");
}

#[test]
fn a_templates_members_are_metrics() {
    let mut edge = Edge::unborn(&ADDRESSES);
    let spindle = |member| Metric {
        template: Some(Template { metrics: vec![member] }),
        alias: Some(1),
        ..Metric::default()
    };
    let member = Metric { alias: None, ..declared("kW", 0, DataType::Int16, Scalar::Int(1)) };
    edge.birth(0, vec![Metric { name: Some("Spindle".into()), ..spindle(member) }]);
    edge.data(spindle(named("kW", Scalar::Int(65_524))));
    assert_eq!(edge.run.number(POWER), Some(-12.0));
}

#[test]
fn a_death_counts_unless_it_is_an_earlier_sessions() {
    for (bd_seq, counts) in [(4, false), (5, true), (6, true)] {
        let mut edge = Edge::born();
        edge.die(bd_seq);
        assert_eq!(edge.numbers() == [None, None], counts, "{bd_seq}");
    }
    let mut edge = Edge::born();
    edge.say("DDEATH/n/d", Vec::new());
    edge.run.assert_bad(STAGE, "this device is dead");
    edge.say("DBIRTH/n/d", grinder());
    assert_eq!(edge.numbers(), [Some(0.5), Some(3.0)]);
}

#[test]
fn a_lost_message_may_have_held_a_change_so_steady_values_become_unknown() {
    let mut edge = Edge::born();
    edge.seq += 2;
    assert_eq!(edge.data(aliased(1, Scalar::Float(1.5))), 2);
    edge.run.assert_bad(STAGE, "were lost");
    assert_eq!(edge.data(aliased(2, Scalar::Int(4))), 0);
    assert_eq!(edge.numbers(), [Some(1.5), Some(4.0)]);
}

#[test]
fn a_birth_outlasts_a_connection_with_a_warning_until_data_contradicts_it() {
    for contradiction in [aliased(7, Scalar::Float(1.0)), aliased(2, Scalar::Float(1.0))] {
        let mut edge = Edge::born();
        edge.reconnect();
        edge.data(aliased(1, Scalar::Float(1.5)));
        assert_eq!(edge.numbers(), [Some(1.5), None]);
        assert!(edge.run.warning("aliases").unwrap().contains("`g/n`"));

        edge.data(contradiction);
        edge.data(aliased(1, Scalar::Float(1.5)));
        edge.run.assert_bad(POWER, "have changed");
        assert_eq!(edge.run.inbox.births(), Births::new());
        edge.birth(6, grinder());
        assert_eq!((edge.numbers(), edge.run.warning("aliases")), ([Some(0.5), Some(3.0)], None));
    }
}

#[test]
fn a_retained_birth_gives_aliases_and_no_values() {
    for prefix in ["", "$sparkplug/certificates/"] {
        let mut edge = Edge::unborn(&ADDRESSES);
        let birth = Payload { metrics: grinder(), ..Payload::default() }.encode_to_vec();
        edge.run.take(&format!("{prefix}spBv1.0/g/DBIRTH/n/d"), &birth, true);
        edge.data(aliased(1, Scalar::Float(1.5)));
        assert_eq!((edge.numbers(), edge.run.warning("aliases")), ([Some(1.5), None], None));
    }
}

#[tokio::test]
async fn births_outlast_a_short_stop_of_the_gateway_and_not_a_long_one() {
    let (dir, births) = (tempfile::tempdir().unwrap(), Edge::born().run.inbox.births());
    let recall = async || Memory::new(dir.path(), "a/b").recall(Births::new()).await;
    Memory::new(dir.path(), "a/b").keep(true, || births.clone());
    let saved = async {
        while recall().await != births {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), saved).await.unwrap();

    let file = File::open(dir.path().join("sparkplug-births-a%2Fb.json")).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    assert_eq!(recall().await, Births::new());
}
