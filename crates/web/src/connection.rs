//! Accepts connections, and ends those that would hold on to the gateway.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use grindgate_board::Task;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep, timeout};

use crate::app::App;
use crate::limits::{HEAD_BYTES, Limit};

/// How long responses under way may take to finish at shutdown.
const GRACE: Duration = Duration::from_secs(1);

/// How often an idle server shows that it is alive.
const BEAT: Duration = Duration::from_secs(2);

const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 5\r\n\
    content-length: 21\r\n\r\ntoo many connections\n";

/// Serves until the app's stop token is cancelled.
pub(crate) async fn accept(listener: TcpListener, router: Router, app: Arc<App>) {
    let mut open = JoinSet::new();
    let pulse = app.board.tasks().enrol(Task::Web, &app.stop);
    while let Some(waited) = app.stop.run_until_cancelled(timeout(BEAT, listener.accept())).await {
        pulse.beat();
        let Ok(accepted) = waited else { continue };
        while open.try_join_next().is_some() {}
        match accepted {
            Ok((socket, _)) if open.len() < app.limits.connections => {
                open.spawn(converse(socket, router.clone(), app.clone()));
            }
            Ok((socket, _)) => {
                app.refusals.count(Limit::Connections);
                // One write that cannot wait; the client may have gone already.
                let _ =
                    socket.into_std().and_then(|mut socket| io::Write::write(&mut socket, BUSY));
            }
            Err(error) => {
                // Usually no file handle is free, and trying again at once would spin a core.
                tracing::warn!("cannot accept an HTTP connection: {error}");
                sleep(Duration::from_secs(1)).await;
            }
        }
    }
    drop(listener);
    let _ = timeout(GRACE, async { while open.join_next().await.is_some() {} }).await;
}

async fn converse(socket: TcpStream, router: Router, app: Arc<App>) {
    // Live events are small, and should not wait for one another.
    let _ = socket.set_nodelay(true);
    let socket = Impatient { socket, stalled: None, app: app.clone() };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(app.limits.read)
        .max_buf_size(HEAD_BYTES)
        .serve_connection(TokioIo::new(socket), TowerToHyperService::new(router));
    tokio::pin!(connection);
    let ended = match app.stop.run_until_cancelled(connection.as_mut()).await {
        Some(ended) => ended,
        None => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!("HTTP connection ended: {error}");
    }
}

/// A socket whose writes fail once the client has taken nothing for the write limit.
struct Impatient {
    socket: TcpStream,
    stalled: Option<Pin<Box<Sleep>>>,
    app: Arc<App>,
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, buf)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write(cx, buf) {
            self.stalled = None;
            return Poll::Ready(written);
        }
        let patience = self.app.limits.write;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(cx));
        self.app.refusals.count(Limit::Stalled);
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the client stopped reading")))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
