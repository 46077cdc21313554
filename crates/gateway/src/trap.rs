//! Lets a test make a service fail from outside. It is in no build but the tests'.

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

#[derive(Clone, Debug)]
pub(crate) enum Harm {
    Panic,
    /// It is never polled again.
    Hang,
    /// It keeps its worker thread until the token is cancelled.
    Block(CancellationToken),
}

#[derive(Clone)]
pub(crate) struct Trap(watch::Sender<Option<Harm>>);

impl Trap {
    pub(crate) fn around(task: impl Future<Output = ()>) -> (impl Future<Output = ()>, Self) {
        let (sender, mut sprung) = watch::channel(None);
        let trapped = async move {
            let mut task = std::pin::pin!(task);
            let harm = tokio::select! {
                () = &mut task => return,
                Ok(()) = sprung.changed() => sprung.borrow().clone(),
            };
            match harm {
                Some(Harm::Panic) => panic!("a bug"),
                Some(Harm::Block(until)) => block(&until),
                Some(Harm::Hang) | None => std::future::pending().await,
            }
        };
        (trapped, Self(sender))
    }

    pub(crate) fn spring(&self, harm: Harm) {
        self.0.send_replace(Some(harm));
    }
}

pub(crate) fn block(until: &CancellationToken) {
    while !until.is_cancelled() {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}
