use grindgate_store::{Lane, MessageKind};
use tempfile::tempdir;

use crate::support::*;

#[tokio::test]
async fn a_restart_goes_on_after_the_last_acknowledged_message() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.grind(1..=700).await;
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(1..=700), "from disk, then from memory");
    let waiting = gateway.waiting(Lane::Json).await;
    gateway.store.outbox(Lane::Json).acknowledge(waiting[696].seq);
    assert_eq!(gateway.board.store().outbox_messages, 3);
    gateway.store.close();

    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.board.store().outbox_messages, 3);
    assert_eq!(gateway.waiting(Lane::Json).await, waiting[697..]);
}

#[tokio::test]
async fn an_acknowledgement_reaches_the_disk_without_a_close_and_numbers_are_not_used_again() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.grind(1..=2).await;
    gateway.store.outbox(Lane::Json).acknowledge(2);
    let sql = sqlite(dir.path());
    until("the outbox is cleared", || count(&sql, "outbox") == 0).await;
    gateway.store.close();

    let gateway = Gateway::start(dir.path());
    gateway.grind([3]).await;
    assert_eq!(gateway.waiting(Lane::Json).await[0].seq, 3);
}

#[tokio::test]
async fn a_message_stays_until_every_lane_has_delivered_it() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.store.set_lanes(&[Lane::Json, Lane::Sparkplug]);
    gateway.grind(1..=3).await;
    gateway.store.outbox(Lane::Json).acknowledge(3);
    gateway.store.outbox(Lane::Sparkplug).acknowledge(1);
    gateway.store.close();

    let gateway = Gateway::start(dir.path());
    assert!(gateway.unsent(Lane::Json).await.is_empty());
    assert_eq!(gateway.unsent(Lane::Sparkplug).await, [2, 3]);
    gateway.store.set_lanes(&[Lane::Json]);
    assert_eq!(gateway.board.store().outbox_messages, 0, "a removed lane holds nothing back");
}

#[tokio::test]
async fn a_commits_events_follow_its_cycle_each_with_a_time_of_its_own() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    let events = ["overload", "dress_due"].into_iter().flat_map(|kind| event(MACHINE, kind).events);
    let mut commit = commit(1);
    commit.events = events.collect();
    gateway.store.submit(commit);
    gateway.store.flush().await;
    let waiting = gateway.waiting(Lane::Json).await;
    let seen: Vec<_> =
        waiting.iter().map(|m| (m.kind.name(), m.stored_ms - waiting[0].stored_ms)).collect();
    assert_eq!(seen, [("cycle", 0), ("event", 1), ("event", 2)]);
}

#[tokio::test]
async fn without_a_broker_nothing_enters_the_outbox() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.grind([1]).await;
    gateway.store.set_outbox(false);
    gateway.grind([2]).await;
    assert_eq!(gateway.unsent(Lane::Json).await, [1]);
    assert_eq!(gateway.history(), [1, 2]);
}

#[tokio::test]
async fn a_record_too_large_for_a_broker_is_stored_and_counted_but_blocks_no_other() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    let mut huge = commit(1);
    huge.cycle.as_mut().unwrap().0.part_id = Some("x".repeat(100_000));
    huge.events = event(MACHINE, "overload").events;
    gateway.store.submit(huge);
    gateway.grind([2]).await;
    let kinds: Vec<_> = gateway.waiting(Lane::Json).await.iter().map(|m| m.kind).collect();
    assert_eq!(kinds, [MessageKind::Event, MessageKind::Cycle]);
    assert_eq!(gateway.dropped("unsent"), 1);
    assert_eq!(gateway.history(), [1, 2]);
}

#[tokio::test]
async fn while_the_database_refuses_writes_cycles_are_published_and_are_saved_afterwards() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.grind([1]).await;
    let sql = sqlite(dir.path());
    sql.execute_batch("BEGIN IMMEDIATE").unwrap();
    gateway.grind(2..=600).await;
    assert!(gateway.alarm().contains("cannot be written"), "{}", gateway.alarm());
    assert_eq!(gateway.board.machine(MACHINE).unwrap().last_cycle.unwrap().cycle, 600);
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(1..=600));
    assert_eq!(gateway.history(), [1]);
    gateway.store.outbox(Lane::Json).acknowledge(590);

    sql.execute_batch("ROLLBACK").unwrap();
    until("the alarm ends", || gateway.alarm().is_empty()).await;
    gateway.store.close();
    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.history(), numbers(1..=600));
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(591..=600));
    assert_eq!(gateway.store.resume(MACHINE), Some(state(600)));
}

/// The writer stops at its next update, until what is returned is dropped.
fn stall_writer(gateway: &Gateway) -> std::sync::mpsc::Sender<()> {
    let (release, stall) = std::sync::mpsc::channel();
    gateway.store.watch(move |_, _| stall.recv().unwrap_or(()));
    release
}

#[tokio::test]
async fn a_stalled_writer_never_blocks_a_submitter_and_what_is_dropped_is_counted() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    let release = stall_writer(&gateway);
    gateway.store.submit(event("bore-2", "dressing"));
    for cycle in 1..=400 {
        let mut commit = commit(cycle);
        commit.cycle.as_mut().unwrap().0.dress_reason = Some("x".repeat(50_000));
        gateway.store.submit(commit);
    }
    drop(release);
    gateway.store.flush().await;
    let kept = gateway.history();
    assert!(kept.len() < 200 && kept.ends_with(&[399, 400]), "{kept:?}");
    assert_eq!(gateway.dropped("cycles"), 400 - kept.len() as u64);
    assert_eq!(gateway.dropped("unsent"), gateway.dropped("cycles") + gateway.dropped("events"));
}

#[tokio::test]
async fn a_source_that_can_wait_is_held_back_by_the_size_of_its_commits() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    let release = stall_writer(&gateway);
    let submit = |cycle| {
        let mut commit = commit(cycle);
        commit.state.push_str(&" ".repeat(200_000));
        gateway.store.submit_waiting(commit)
    };
    let mut at_once = 0;
    while at_once < 20 {
        tokio::select! {
            biased;
            () = submit(at_once + 1) => at_once += 1,
            () = async {} => break,
        }
    }
    drop(release);
    assert!((6..10).contains(&at_once), "{at_once}");
    submit(at_once + 1).await;
    gateway.store.flush().await;
    assert_eq!(gateway.history(), Vec::from_iter(1..=at_once + 1));
}
