//! These run on tokio's paused clock, so hours pass at once.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use grindgate_driver::{Batch, Delivery, Driver, Fault, Link, Source, Timebase, Value};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

pub(crate) type Ending<'a> = BoxFuture<'a, Result<(), Fault>>;

/// A driver that runs a closure, which is told the number of the attempt.
pub(crate) struct Scripted<F>(F, u32, Timebase);

impl<F: for<'a> FnMut(&'a mut Link, u32) -> Ending<'a>> Scripted<F> {
    pub(crate) fn new(script: F) -> Self {
        Self(script, 0, Timebase::Gateway)
    }
}

#[async_trait]
impl<F: for<'a> FnMut(&'a mut Link, u32) -> Ending<'a> + Send + 'static> Driver for Scripted<F> {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        self.1 += 1;
        (self.0)(link, self.1).await
    }

    fn timebase(&self) -> Timebase {
        self.2
    }
}

pub(crate) fn start(
    timebase: Timebase,
    script: impl for<'a> FnMut(&'a mut Link, u32) -> Ending<'a> + Send + 'static,
) -> (Source, mpsc::Receiver<Delivery>) {
    Source::start("test", Box::new(Scripted(script, 0, timebase)))
}

async fn send(link: &mut Link, number: u32) {
    let mut batch = Batch::new(1, number.into());
    batch.push(0, number.into(), Value::Number(number.into()));
    link.send(batch).await;
}

pub(crate) async fn idle(link: &Link) -> Result<(), Fault> {
    link.stopped().await;
    Ok(())
}

/// The numbers that arrive until the source falls quiet, with `None` for a gap.
async fn drain(deliveries: &mut mpsc::Receiver<Delivery>) -> Vec<Option<u32>> {
    let mut numbers = Vec::new();
    while let Ok(Some(next)) = tokio::time::timeout(seconds(100), deliveries.recv()).await {
        numbers.push(match next {
            Delivery::Batch { batch, .. } => Some(batch.complete_until_s as u32),
            _ => None,
        });
    }
    numbers
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The pauses between the attempts of a driver that always fails.
async fn pauses_s(fault: Fault, run_for: Duration) -> Vec<f64> {
    let (attempts, mut seen) = mpsc::unbounded_channel();
    let expected = fault.clone();
    let (source, _deliveries) = start(Timebase::Gateway, move |_, _| {
        attempts.send(Instant::now()).unwrap();
        Box::pin(std::future::ready(Err(fault.clone())))
    });
    sleep(run_for).await;
    let times: Vec<_> = std::iter::from_fn(|| seen.try_recv().ok()).collect();
    let health = source.health().borrow().clone();
    assert_eq!((health.up, health.fault), (false, Some(expected)));
    assert_eq!(health.reconnects, times.len() as u64);
    times.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64()).collect()
}

#[tokio::test(start_paused = true)]
async fn a_source_that_is_away_for_hours_is_retried_with_back_off_and_jitter() {
    let pauses = pauses_s(Fault::new("away", "Wait."), seconds(4 * 3600)).await;
    assert!(pauses.len() >= 4 * 3600 / 3);
    assert!(pauses[0] <= 0.26 && pauses[..4].is_sorted());
    assert!(pauses[4..].iter().all(|pause| (2.25..=3.01).contains(pause)));
    assert!(pauses[4..].iter().any(|pause| (pause - pauses[4]).abs() > 0.1));
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_retried_slowly_but_for_ever() {
    let pauses = pauses_s(Fault::refused("wrong password", "Mend it."), seconds(3600)).await;
    assert!(pauses.len() >= 120 && (3.75..=5.01).contains(&pauses[0]));
    assert!(pauses[8..].iter().all(|pause| (22.5..=30.01).contains(pause)));
}

#[tokio::test(start_paused = true)]
async fn the_retry_after_a_sound_connection_is_prompt_again() {
    let (source, _deliveries) = start(Timebase::Gateway, |link, attempt| {
        Box::pin(async move {
            if attempt >= 10 {
                link.connected();
                sleep(seconds(60)).await;
            }
            Err(Fault::new("away", "Wait."))
        })
    });
    let mut health = source.health();
    health.wait_for(|health| health.reconnects == 10).await.unwrap();
    let lost = Instant::now();
    health.wait_for(|health| health.up && health.fault.is_none()).await.unwrap();
    assert!(lost.elapsed() <= Duration::from_millis(260));
}

#[tokio::test(start_paused = true)]
async fn a_panicking_a_failing_and_a_hung_driver_leave_another_untouched() {
    let (panicking, mut restarted) = start(Timebase::Gateway, |link, attempt| {
        Box::pin(async move {
            link.connected();
            send(link, attempt).await;
            assert!(attempt > 2, "a bug in a driver");
            idle(link).await
        })
    });
    let _failing = start(Timebase::Gateway, |_, _| Box::pin(async { Err(Fault::new("a", "B.")) }));
    let _hung = start(Timebase::Gateway, |_, _| Box::pin(std::future::pending()));
    let (sound, mut deliveries) = start(Timebase::Gateway, |link, _| {
        Box::pin(async move {
            link.connected();
            for number in 0..100 {
                send(link, number).await;
                sleep(Duration::from_millis(100)).await;
            }
            idle(link).await
        })
    });
    let cause = panicking.health().wait_for(|h| h.fault.is_some()).await.unwrap().fault.clone();
    assert_eq!(cause.unwrap().cause, "the driver panicked");
    assert_eq!(drain(&mut deliveries).await, (0..100).map(Some).collect::<Vec<_>>());
    assert_eq!(sound.health().borrow().reconnects, 0);
    assert_eq!(drain(&mut restarted).await, [Some(1), None, Some(2), None, Some(3)]);
}

#[tokio::test(start_paused = true)]
async fn what_a_slow_consumer_misses_is_counted_and_marked_as_one_gap() {
    let (source, mut deliveries) = start(Timebase::Gateway, |link, _| {
        Box::pin(async move {
            link.connected();
            for number in 0..3000 {
                send(link, number).await;
            }
            sleep(seconds(10)).await;
            send(link, 3000).await;
            idle(link).await
        })
    });
    sleep(seconds(1)).await;
    let numbers = drain(&mut deliveries).await;
    let kept = numbers.len() as u32 - 2;
    assert_eq!(numbers, (0..kept).map(Some).chain([None, Some(3000)]).collect::<Vec<_>>());
    let health = source.health().borrow().clone();
    assert_eq!((health.samples, health.samples_dropped), (3001, u64::from(3000 - kept)));
}

#[tokio::test(start_paused = true)]
async fn values_sent_only_on_change_are_known_again_right_after_dropped_batches() {
    let (_source, mut deliveries) = start(Timebase::Gateway, |link, _| {
        Box::pin(async move {
            link.connected();
            for number in 0..=3000 {
                let mut batch = Batch::new(3, number.into());
                match number {
                    0 => batch.push(0, 0.0, Value::Number(1.0)),
                    2000 => batch.push(1, 2000.0, Value::Number(2.0)),
                    3000 => sleep(seconds(10)).await,
                    _ => {}
                }
                link.send(batch).await;
            }
            idle(link).await
        })
    });
    while !matches!(deliveries.recv().await.unwrap(), Delivery::Gap) {}
    let Some(Delivery::Batch { batch, .. }) = deliveries.recv().await else { panic!("no batch") };
    let mut expected = Batch::new(3, 3000.0);
    expected.push(0, 2999.0, Value::Number(1.0));
    expected.push(1, 2999.0, Value::Number(2.0));
    assert_eq!(batch, expected);
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_ends_behind_a_full_queue_still_leaves_a_gap() {
    let (_source, mut deliveries) = start(Timebase::Gateway, |link, attempt| {
        Box::pin(async move {
            if attempt == 1 {
                link.connected();
                for number in 0..3000 {
                    send(link, number).await;
                }
            }
            Err(Fault::new("away", "Wait."))
        })
    });
    sleep(seconds(60)).await;
    let numbers = drain(&mut deliveries).await;
    assert_eq!(numbers.iter().position(Option::is_none), Some(numbers.len() - 1));
}

#[tokio::test(start_paused = true)]
async fn a_source_with_its_own_clock_waits_and_loses_neither_batches_nor_gaps() {
    let (source, mut deliveries) = start(Timebase::Own { speed: 1.0 }, |link, attempt| {
        Box::pin(async move {
            link.connected();
            // The first attempt exactly fills the queue.
            for number in if attempt == 1 { 0..8 } else { 8..3000 } {
                send(link, number).await;
            }
            if attempt == 1 { Err(Fault::new("away", "Wait.")) } else { idle(link).await }
        })
    });
    sleep(seconds(60)).await;
    let expected: Vec<_> = (0..8).map(Some).chain([None]).chain((8..3000).map(Some)).collect();
    assert_eq!(drain(&mut deliveries).await, expected);
    assert_eq!(source.health().borrow().samples_dropped, 0);
}

#[tokio::test(start_paused = true)]
async fn writes_made_during_an_outage_fail_and_never_reach_the_machine() {
    let (written, mut machine) = mpsc::unbounded_channel();
    let back = Instant::now() + seconds(60);
    let (source, _deliveries) = start(Timebase::Gateway, move |link, _| {
        let written = written.clone();
        Box::pin(async move {
            if Instant::now() < back {
                return Err(Fault::new("away", "Wait."));
            }
            link.connected();
            loop {
                let request = link.next_write().await;
                written.send(request.value).unwrap();
                request.reply.send(Ok(request.value)).unwrap();
            }
        })
    });
    for _ in 0..40 {
        assert!(source.writer().write(0, 150.0).await.is_err());
    }
    source.health().wait_for(|health| health.up).await.unwrap();
    assert_eq!(source.writer().write(0, 100.0).await, Ok(100.0));
    assert_eq!(std::iter::from_fn(|| machine.try_recv().ok()).collect::<Vec<_>>(), [100.0]);
}

#[tokio::test(start_paused = true)]
async fn a_driver_that_ignores_the_order_to_stop_is_abandoned() {
    let (source, mut deliveries) =
        start(Timebase::Gateway, |_, _| Box::pin(std::future::pending()));
    source.stop().await;
    assert!(deliveries.recv().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn the_writes_of_many_machines_in_one_instant_all_arrive() {
    let (source, _deliveries) = start(Timebase::Gateway, |link, _| {
        Box::pin(async move {
            loop {
                let request = link.next_write().await;
                request.reply.send(Ok(request.value)).unwrap();
            }
        })
    });
    let writer = source.writer();
    let writes = (0..60).map(|address| writer.write(address, 100.0));
    assert_eq!(futures_util::future::join_all(writes).await, vec![Ok(100.0); 60]);
}
