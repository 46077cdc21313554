//! A real server on a real store, asked over TCP.

mod api;
mod limits;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use grindgate_board::Board;
use grindgate_core::{Commit, CycleRecord, FitQuality, Stage, Trace};
use grindgate_store::{Store, StoreConfig};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::HttpConfig;
use crate::limits::Limits;
use crate::server::serve_within;

const DEADLINE: Duration = Duration::from_secs(60);

/// A good part of 16 s: 2 s of air, and 2 s of spark-out of which 0.75 s were not needed.
pub(crate) fn part(cycle: u64) -> CycleRecord {
    let mut record = CycleRecord::default();
    record.cycle = cycle;
    record.machine = "bore-1".into();
    (record.id, record.recipe) = (format!("id-{cycle}"), "default".into());
    record.time_ms = Some(1000 * cycle as i64);
    record.spark_out_spare_s = Some(0.75);
    let measured = &mut record.measured;
    (measured.fit, measured.tau_s, measured.duration_s) = (FitQuality::Good, Some(0.8), 16.0);
    measured.contact_s = Some(2.0);
    (measured.spark_out_s, measured.retract_s) = (Some(2.0), Some(0.5));
    record
}

pub(crate) fn commit(record: CycleRecord) -> Commit {
    let mut trace = Trace::default();
    trace.time_s = vec![0.0, 0.5, 1.0];
    trace.power_kw = vec![3.5, f32::NAN, 4.5];
    trace.stage = vec![Stage::Idle, Stage::Roughing, Stage::Roughing];
    let mut commit = Commit::default();
    commit.machine = record.machine.clone();
    commit.cycle = Some((record, trace));
    commit
}

struct Server {
    address: SocketAddr,
    board: Board,
    store: Store,
    stop: CancellationToken,
    task: JoinHandle<()>,
    _folder: tempfile::TempDir,
}

struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl Reply {
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

impl Server {
    async fn start() -> Self {
        Self::with(HttpConfig::default(), Limits::default()).await
    }

    async fn with(config: HttpConfig, limits: Limits) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let board = Board::new("cell-7");
        board.set_machines(["bore-1", "bore-2"]);
        let store =
            Store::open(folder.path(), &StoreConfig::default(), false, board.clone()).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let stop = CancellationToken::new();
        let metrics = Arc::new(|| "grindgate_up 1\n".to_owned());
        let (b, s) = (board.clone(), store.clone());
        let task =
            tokio::spawn(serve_within(limits, listener, config, b, s, metrics, stop.clone()));
        Self { address, board, store, stop, task, _folder: folder }
    }

    async fn save(&self, records: impl IntoIterator<Item = CycleRecord>) {
        for record in records {
            self.store.submit_waiting(commit(record)).await;
        }
        self.store.flush().await;
    }

    async fn send(&self, request: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.address).await.unwrap();
        socket.write_all(request.as_bytes()).await.unwrap();
        socket
    }

    /// HTTP/1.0, so that the body comes plain and ends with the connection.
    async fn open(&self, path: &str, headers: &str) -> TcpStream {
        self.send(&format!("GET {path} HTTP/1.0\r\n{headers}\r\n")).await
    }

    async fn get(&self, path: &str) -> Reply {
        reply(self.open(path, "").await).await
    }

    async fn get_with(&self, path: &str, header: &str) -> Reply {
        reply(self.open(path, &format!("{header}\r\n")).await).await
    }
}

async fn reply(mut socket: TcpStream) -> Reply {
    let mut bytes = Vec::new();
    // A server that refuses a request unread resets the connection after its reply.
    let _ = timeout(DEADLINE, socket.read_to_end(&mut bytes)).await.unwrap();
    let text = String::from_utf8(bytes).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
}

/// What arrives until it includes `wanted`.
async fn read_until(socket: &mut TcpStream, wanted: &str) -> String {
    let mut bytes = Vec::new();
    let read = async {
        while !String::from_utf8_lossy(&bytes).contains(wanted) {
            assert_ne!(socket.read_buf(&mut bytes).await.unwrap(), 0, "closed before {wanted}");
        }
    };
    timeout(DEADLINE, read).await.unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}
