//! Makes each task of a running gateway die, and stall.

use std::sync::Mutex;

use grindgate_board::Update;
use grindgate_driver::{
    Batch, BuildContext, ConfigProblem, Driver, DriverConfig, Fault, Link, Registry, Value,
    timeline_s,
};
use grindgate_store::EventQuery;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;
use crate::trap::{Harm, Trap, block};
use crate::watchdog::Patience;

/// What each test's PLC was written, by the name of its source.
static WRITTEN: Mutex<BTreeMap<String, Vec<(String, f64)>>> = Mutex::new(BTreeMap::new());

/// Gives steady power, and takes every write.
#[derive(serde::Deserialize, schemars::JsonSchema)]
struct PlcConfig {
    name: String,
}

struct Plc {
    name: String,
    write_addresses: Vec<String>,
}

impl DriverConfig for PlcConfig {
    const NAME: &'static str = "plc";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        Ok(Box::new(Plc { name: self.name, write_addresses: context.write_addresses.into() }))
    }
}

#[async_trait::async_trait]
impl Driver for Plc {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        link.connected();
        let mut poll = tokio::time::interval(Duration::from_millis(50));
        loop {
            tokio::select! {
                () = link.stopped() => return Ok(()),
                request = link.next_write() => {
                    let write = (self.write_addresses[request.address].clone(), request.value);
                    WRITTEN.lock().unwrap().entry(self.name.clone()).or_default().push(write);
                    let value = request.value;
                    request.read_back(value).run(async || Ok(value)).await;
                }
                _ = poll.tick() => {
                    let now_s = timeline_s();
                    let mut batch = Batch::new(1, now_s);
                    batch.push(0, now_s, Value::Number(1.0));
                    link.send(batch).await;
                }
            }
        }
    }
}

/// A gateway's surroundings.
struct Cell {
    folder: tempfile::TempDir,
    board: Board,
    address: std::net::SocketAddr,
    /// Counts the publisher's connections, and accepts each.
    broker: TcpListener,
    last_resort: std::sync::mpsc::Receiver<String>,
    /// Frees whatever a test has blocked.
    release: CancellationToken,
}

impl Drop for Cell {
    fn drop(&mut self) {
        self.release.cancel();
    }
}

impl Cell {
    async fn start() -> (Self, Gateway) {
        let folder = tempfile::tempdir().unwrap();
        let broker = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let text = format!(
            "version: 1\ngateway: {{ id: g }}\nmqtt: {{ url: 'mqtt://{}', keep_alive_s: 600 }}
sources: {{ cnc: {{ driver: plc, name: {:?} }} }}
machines:
  m:
    signals: {{ power: {{ source: cnc, address: kw }} }}
    write_back: {{ enabled: true, source: cnc, heartbeat: beat, override: pct }}",
            broker.local_addr().unwrap(),
            folder.path(),
        );
        let mut drivers = Registry::default();
        drivers.register::<PlcConfig>();
        let config = Config::from_text(&folder.path().join("cell.yaml"), &text, &drivers).unwrap();
        assert_eq!(config.workers(), 2);

        // Late after 4 s and stalled after 6, which is still three of the slowest beats.
        let look_every = Duration::from_millis(100);
        let mut patience = Patience::at(look_every);
        (patience.late_looks, patience.stalled_looks, patience.store_stalled_looks) = (40, 60, 60);
        let (exit, last_resort) = std::sync::mpsc::channel();
        let rules =
            Rules { look_every, patience, last_resort: Box::new(move |why| drop(exit.send(why))) };

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (board, address) = (Board::new("g"), listener.local_addr().unwrap());
        let gateway = Gateway::start_under(rules, config, board.clone(), listener).await.unwrap();
        let release = CancellationToken::new();
        let cell = Self { folder, board, address, broker, last_resort, release };
        until("the heartbeat", async || cell.written().iter().any(|(to, _)| to == "beat")).await;
        assert_eq!(cell.health().await, "200 ok\n");
        (cell, gateway)
    }

    fn written(&self) -> Vec<(String, f64)> {
        let name = self.folder.path().to_str().unwrap();
        WRITTEN.lock().unwrap().get(name).cloned().unwrap_or_default()
    }

    /// The status and the body, or nothing if there is no answer.
    async fn health(&self) -> String {
        let mut reply = String::new();
        let asked = async {
            let mut stream = TcpStream::connect(self.address).await?;
            stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").await?;
            stream.read_to_string(&mut reply).await
        };
        let _ = timeout(Duration::from_secs(5), asked).await;
        let parts = reply.split(' ').nth(1).zip(reply.split_once("\r\n\r\n"));
        parts.map(|(status, (_, body))| format!("{status} {body}")).unwrap_or_default()
    }

    async fn next_publisher(&self) -> TcpStream {
        const CONNACK: [u8; 4] = [0x20, 2, 0, 0];
        let (mut stream, _) = timeout(PATIENCE, self.broker.accept()).await.unwrap().unwrap();
        stream.write_all(&CONNACK).await.unwrap();
        stream
    }

    /// Runs the gateway to its failure, and checks that it names `fault` and leaves the PLC neutral.
    async fn sees_it_fail(&self, gateway: Gateway, fault: &str) {
        let run = gateway.run_until(std::future::pending::<()>(), None);
        let error = timeout(PATIENCE, run).await.unwrap().unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
        // While it runs, each round of writes ends with the heartbeat.
        assert_eq!(self.written().last(), Some(&("pct".into(), 100.0)));
        assert!(self.board.tasks().faults().iter().any(|line| line == fault));
    }

    async fn sees_a_stall_end_it(&self, gateway: Gateway, fault: &str) {
        let is_unwell = async || {
            let health = self.health().await;
            health.starts_with("503 not ok\n") && health.contains(fault)
        };
        tokio::join!(self.sees_it_fail(gateway, fault), until("/healthz to say so", is_unwell));
    }
}

const PATIENCE: Duration = Duration::from_secs(60);

async fn until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let holds = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(PATIENCE, holds).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"));
}

fn trap(gateway: &mut Gateway, task: &Task) -> Trap {
    gateway.service(task).unwrap().trap.clone()
}

/// Runs one case for each item at the same time, since they spend their time waiting.
async fn each<T>(items: impl IntoIterator<Item = T>, case: impl AsyncFn(T)) {
    join_all(items.into_iter().map(|item| case(item))).await;
}

fn holders_of_state() -> [Task; 2] {
    [Task::Pump("cnc".into()), Task::WriteBack("m".into())]
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_pump_or_write_back_that_dies_ends_the_gateway_with_neutral_written_and_an_alarm_saved() {
    each(holders_of_state(), async |task| {
        let (cell, mut gateway) = Cell::start().await;
        trap(&mut gateway, &task).spring(Harm::Panic);
        let fault = format!("{task} has died");
        cell.sees_it_fail(gateway, &fault).await;

        let data = cell.folder.path().join("data");
        let open = || Store::open(&data, &Default::default(), false, Board::new("g"));
        until("the database to close", async || open().is_ok()).await;
        let mut query = EventQuery::default();
        query.kind = Some("internal_error".into());
        let alarms = open().unwrap().events(&query).unwrap().items;
        assert!(alarms[0].message.contains(&fault), "{alarms:?}");
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_pump_or_write_back_that_stalls_fails_the_health_check_and_then_ends_the_gateway() {
    each(holders_of_state(), async |task| {
        let (cell, mut gateway) = Cell::start().await;
        trap(&mut gateway, &task).spring(Harm::Hang);
        cell.sees_a_stall_end_it(gateway, &format!("{task} is stalled")).await;
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_database_writer_that_dies_or_stalls_ends_the_gateway() {
    each([true, false], async |dies| {
        let (cell, gateway) = Cell::start().await;
        let release = cell.release.clone();
        // Watchers run on the writer's thread.
        gateway.store.watch(move |_, _| if dies { panic!("a bug") } else { block(&release) });
        gateway.acquisition.raise_alarm("something to save").await;
        match dies {
            true => cell.sees_it_fail(gateway, "the database writer has died").await,
            false => cell.sees_a_stall_end_it(gateway, "the database writer is stalled").await,
        }
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn neutral_is_written_although_a_pump_keeps_its_worker_thread() {
    let (cell, mut gateway) = Cell::start().await;
    trap(&mut gateway, &Task::Pump("cnc".into())).spring(Harm::Block(cell.release.clone()));
    cell.sees_it_fail(gateway, "the analysis of source `cnc` is stalled").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_gateway_with_no_worker_left_to_stop_it_is_ended_all_the_same() {
    let (cell, mut gateway) = Cell::start().await;
    trap(&mut gateway, &Task::Pump("cnc".into())).spring(Harm::Block(cell.release.clone()));
    let why = cell.last_resort.recv_timeout(PATIENCE).unwrap();
    assert!(why.contains("the analysis of source `cnc` is stalled"), "{why}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_publisher_or_web_server_that_dies_or_stalls_is_restarted_and_the_heartbeat_goes_on() {
    let harms = [(Harm::Panic, "has died"), (Harm::Hang, "is stalled")];
    let cases = [Task::Publisher, Task::Web].map(|task| harms.clone().map(|h| (task.clone(), h)));
    each(cases.into_iter().flatten(), async |(task, (harm, words))| {
        let (cell, mut gateway) = Cell::start().await;
        let (_connection, mut updates) = (cell.next_publisher().await, cell.board.subscribe());
        trap(&mut gateway, &task).spring(harm);
        let fault = format!("{task} {words}");
        let recovery = async {
            let is_alarm =
                |update| matches!(update, Update::Event(e) if e.message.contains(&fault));
            while !updates.recv().await.is_ok_and(is_alarm) {}
            if task == Task::Publisher {
                cell.next_publisher().await;
            }
            until("health", async || cell.health().await == "200 ok\n").await;
            let before = cell.written().len();
            until("another beat", async || cell.written().len() > before + 2).await;
        };
        timeout(PATIENCE, gateway.run_until(recovery, None)).await.unwrap().unwrap();
    })
    .await;
}
