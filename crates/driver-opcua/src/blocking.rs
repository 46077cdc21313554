//! Runs a future that blocks between its waits, without holding up the runtime.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use tokio::sync::Notify;
use tokio::task::{JoinError, spawn_blocking};

#[derive(Default)]
struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// Each poll runs on the blocking pool. Unlike `block_on` there, that holds no thread while the
/// future waits, and ends with the runtime.
pub(crate) async fn run<F>(future: F) -> Result<F::Output, JoinError>
where
    F: Future<Output: Send> + Send + 'static,
{
    let woken = Arc::new(Woken::default());
    let mut future = Box::pin(future);
    loop {
        let waker = Waker::from(woken.clone());
        let poll = move || (future.as_mut().poll(&mut Context::from_waker(&waker)), future);
        future = match spawn_blocking(poll).await? {
            (Poll::Ready(output), _) => return Ok(output),
            (Poll::Pending, future) => future,
        };
        woken.0.notified().await;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use tokio::sync::oneshot;

    #[tokio::test]
    async fn the_runtimes_one_thread_goes_on_while_the_future_blocks() {
        let (begin, begun) = oneshot::channel();
        let (send, receive) = mpsc::channel();
        let blocks = super::run(async move {
            tokio::task::yield_now().await;
            begin.send(()).unwrap();
            receive.recv_timeout(Duration::from_secs(30))
        });
        let (received, ()) = tokio::join!(blocks, async {
            begun.await.unwrap();
            send.send(7).unwrap();
        });
        assert_eq!(received.unwrap(), Ok(7));
    }
}
