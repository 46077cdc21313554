//! Reading back, the PLC's counter, and what an abandoned socket leaves.

use std::io::ErrorKind;
use std::time::Duration;

use grindgate_driver::{
    Batch, Delivery, Rounding, Source, Timebase, Value, WriteRequest, tcp, with_counter,
};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::time::{Instant, sleep};

use crate::supervisor::{Scripted, idle, start};

/// A register of tenths that holds 7, and shows a write after `delay`. Its first reading is lost.
fn late_register(delay: Duration) -> Source {
    let serve = move |request: WriteRequest| {
        let stored = request.rounding.steps(request.value, 0.1) * 0.1;
        let (shows, mut readings) = (Instant::now() + delay, 0);
        request.read_back(stored).run(move || {
            readings += 1;
            let held = if Instant::now() < shows { 7.0 } else { stored };
            std::future::ready(if readings == 1 { Err("lost".into()) } else { Ok(held) })
        })
    };
    let (source, _) = start(Timebase::Gateway, move |link, _| {
        Box::pin(async move {
            loop {
                serve(link.next_write().await).await;
            }
        })
    });
    source
}

#[tokio::test(start_paused = true)]
async fn a_write_that_shows_late_is_confirmed_in_its_encoded_form_and_one_too_late_is_not() {
    for delay_ms in [0, 20, 900] {
        let source = late_register(Duration::from_millis(delay_ms));
        let stored = source.writer().confirm(0, 1.24, Rounding::Up).await.unwrap();
        assert!((stored - 1.3).abs() < 1e-9, "{stored}");
    }
    let source = late_register(Duration::from_millis(1100));
    let why = source.writer().confirm(0, 2.0, Rounding::Up).await.unwrap_err();
    assert!(why.starts_with("2 was written and 7 read back"), "{why}");
    assert_eq!(source.writer().write(0, 2.0).await, Ok(7.0));
}

#[test]
fn rounding_goes_the_way_that_is_asked_but_leaves_a_whole_count_alone() {
    let all = |value, step| {
        [Rounding::Down, Rounding::Nearest, Rounding::Up].map(|way| way.steps(value, step))
    };
    assert_eq!(all(1.24, 0.1), [12.0, 12.0, 13.0]);
    assert_eq!(all(1.24, -0.1), [-12.0, -12.0, -13.0]);
    assert_eq!(all(1.1, 0.01), [110.0; 3]);
    assert_eq!(all(100.0, 0.00610352), [16384.0; 3]);
    assert_eq!(all(0.0, 0.1), [0.0; 3]);
}

#[tokio::test(start_paused = true)]
async fn values_are_held_back_while_the_counter_stands_still_and_come_again_when_it_moves() {
    // Ten batches a second. The stage is sent once, and the PLC is in STOP from 2 s to 5 s.
    let script = Scripted::new(|link, _| {
        Box::pin(async move {
            link.connected();
            for tenth in 0..60 {
                let time_s = f64::from(tenth) / 10.0;
                let mut batch = Batch::new(2, time_s);
                if tenth == 0 {
                    batch.push(0, time_s, Value::Number(3.0));
                }
                if !(21..50).contains(&tenth) {
                    batch.push(1, time_s, Value::Number(tenth.into()));
                }
                link.send(batch).await;
                sleep(Duration::from_millis(100)).await;
            }
            idle(link).await
        })
    });
    let driver = with_counter(Box::new(script), 1, Duration::from_secs(1));
    let (source, mut deliveries) = Source::start("plc", driver);
    sleep(Duration::from_secs(4)).await;
    assert!(source.writer().unheeded().unwrap().contains("stood still for over 1000 ms"));
    assert!(source.health().borrow().warnings.contains_key("counter"));
    sleep(Duration::from_secs(4)).await;
    assert_eq!(source.writer().unheeded(), None);
    assert!(source.health().borrow().warnings.is_empty());

    let (mut tenths, mut with_stage, mut gaps_after) = (Vec::new(), Vec::new(), Vec::new());
    while let Ok(delivery) = deliveries.try_recv() {
        let Delivery::Batch { batch, .. } = delivery else {
            gaps_after.extend(tenths.last().copied());
            continue;
        };
        tenths.push((10.0 * batch.complete_until_s).round() as u32);
        with_stage.extend(batch.series[0].first().and(tenths.last().copied()));
    }
    assert_eq!(tenths, (1..=30).chain(50..60).collect::<Vec<_>>());
    assert_eq!(with_stage, [1, 50]);
    assert_eq!(gaps_after.first(), Some(&30));
}

/// A peer that does not read leaves bytes in the sender's kernel, as a pulled cable does.
#[tokio::test]
async fn an_abandoned_connection_that_carries_writes_never_delivers_what_was_unsent() {
    for carries_writes in [false, true] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = tcp::connect(listener.local_addr().unwrap(), carries_writes).await.unwrap();
        let (mut plc, _) = listener.accept().await.unwrap();
        stream.writable().await.unwrap();
        let sent: usize = std::iter::from_fn(|| stream.try_write(&[0; 65536]).ok()).sum();
        drop(stream);
        let mut arrived = Vec::new();
        let ending = plc.read_to_end(&mut arrived).await.map_err(|error| error.kind());
        if carries_writes {
            assert_eq!((ending, arrived.len() < sent), (Err(ErrorKind::ConnectionReset), true));
        } else {
            assert_eq!(ending, Ok(sent));
        }
    }
}

/// The gateway is frozen here: it neither closes the socket nor looks at it.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_kernel_itself_gives_up_a_connection_whose_writes_do_not_get_through() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut stream = tcp::connect(listener.local_addr().unwrap(), true).await.unwrap();
    let _plc = listener.accept().await.unwrap();
    stream.writable().await.unwrap();
    while stream.try_write(&[0; 65536]).is_ok() {}
    let ended = tokio::time::timeout(Duration::from_secs(60), stream.read_u8()).await;
    assert_eq!(ended.unwrap().unwrap_err().kind(), ErrorKind::TimedOut);
}
