//! A server on loopback, for the tests of a driver that holds a session over TCP.

use std::io::ErrorKind::ConnectionReset;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::{Value as Json, json};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::reader::Reader;

pub(crate) struct Server<S> {
    pub(crate) endpoint: String,
    state: Arc<Mutex<S>>,
    resets: Arc<AtomicU32>,
    _listening: JoinSet<()>,
}

impl<S: Send + 'static> Server<S> {
    /// `serve` is called for each connection.
    pub(crate) async fn start<F>(state: S, serve: fn(TcpStream, Arc<Mutex<S>>) -> F) -> Self
    where
        F: Future<Output = std::io::Result<()>> + Send + 'static,
    {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = listener.local_addr().unwrap().to_string();
        let (state, resets) = (Arc::new(Mutex::new(state)), Arc::new(AtomicU32::new(0)));
        let (served, counted) = (state.clone(), resets.clone());
        let mut listening = JoinSet::new();
        listening.spawn(async move {
            let mut clients = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                client.set_nodelay(true).unwrap();
                let (serving, counted) = (serve(client, served.clone()), counted.clone());
                clients.spawn(async move {
                    let is_reset = serving.await.is_err_and(|end| end.kind() == ConnectionReset);
                    counted.fetch_add(is_reset.into(), Ordering::Relaxed);
                });
            }
        });
        Self { endpoint, state, resets, _listening: listening }
    }

    /// It panics if the server has, as it does on a request that breaks the protocol.
    pub(crate) fn state(&self) -> MutexGuard<'_, S> {
        self.state.lock().unwrap()
    }

    /// Connections that the driver ended with a reset, which discards what is unsent.
    pub(crate) fn resets(&self) -> u32 {
        self.resets.load(Ordering::Relaxed)
    }

    pub(crate) fn read(&self, mut settings: Json, reads: &[&str], writes: &[&str]) -> Reader {
        settings["endpoint"] = json!(self.endpoint);
        Reader::start(settings, reads, writes)
    }
}
