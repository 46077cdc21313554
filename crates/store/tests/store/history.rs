use grindgate_board::Update;
use grindgate_core::{Dress, FitQuality, Outcome, Severity};
use grindgate_store::{CycleQuery, EventQuery};
use tempfile::tempdir;

use crate::support::*;

#[tokio::test]
async fn a_cycle_is_shown_only_once_its_record_state_and_message_are_on_disk() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    let (sql, (seen, counts)) = (sqlite(dir.path()), std::sync::mpsc::channel());
    gateway.store.watch(move |update, _| {
        if matches!(update, Update::Cycle(_)) {
            seen.send(["cycles", "traces", "machines", "outbox"].map(|t| count(&sql, t))).unwrap();
        }
    });
    let mut updates = gateway.board.subscribe();
    gateway.grind([1]).await;
    assert_eq!(counts.try_recv().unwrap(), [1, 1, 1, 1]);
    assert!(matches!(updates.try_recv(), Ok(Update::Cycle(record)) if record.cycle == 1));
    assert!(matches!(updates.try_recv(), Ok(Update::Dress { .. })));
}

#[tokio::test]
async fn a_restart_resumes_the_state_the_advice_and_the_last_good_cycle() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.store.resume(MACHINE), None);
    let mut poor = commit(2);
    poor.cycle.as_mut().unwrap().0.measured.fit = FitQuality::Poor;
    for commit in [commit(1), poor, event(MACHINE, "overload")] {
        gateway.store.submit(commit);
    }
    assert_eq!(gateway.store.resume(MACHINE), Some(state(2)), "a reload sees what is queued");
    gateway.store.close();

    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.store.resume(MACHINE), Some(state(2)));
    let status = gateway.board.machine(MACHINE).unwrap();
    assert_eq!(status.dress.unwrap().reason, "after cycle 2");
    assert_eq!(status.last_cycle.unwrap().cycle, 2);
    assert_eq!(*status.last_good_cycle.unwrap(), record(1));
}

#[tokio::test]
async fn a_cycle_comes_back_with_its_trace() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.grind(1..=3).await;
    let (read, trace) = gateway.store.cycle(MACHINE, 2).unwrap().unwrap();
    assert_eq!(read, record(2));
    let written = commit(2).cycle.unwrap().1;
    assert!((trace.unwrap().power_kw[77] - written.power_kw[77]).abs() < 0.001);
    assert!(gateway.store.cycle(MACHINE, u64::MAX).unwrap().is_none());
    assert!(gateway.store.cycle("' OR 1 --", 2).unwrap().is_none());
}

#[tokio::test]
async fn pages_cover_every_cycle_once_even_where_the_numbers_start_again() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.grind((1..=4).chain(1..=2)).await;
    let mut query = CycleQuery::default();
    query.limit = 3;
    let mut pages = Vec::new();
    while pages.is_empty() || query.cursor.is_some() {
        let page = gateway.store.cycles(MACHINE, &query).unwrap();
        pages.push(numbers(page.items.iter().map(|record| record.cycle)));
        query.cursor = page.next;
    }
    assert_eq!(pages, [[2, 1, 4], [3, 2, 1]]);
}

#[tokio::test]
async fn each_filter_picks_its_cycles() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    for cycle in 1..=6 {
        let mut commit = commit(cycle);
        let record = &mut commit.cycle.as_mut().unwrap().0;
        match cycle {
            1 => record.measured.outcome = Outcome::NoContact,
            2 => record.measured.fit = FitQuality::Poor,
            3 => record.dress = Dress::Now,
            4 => record.recipe = "ring 'A'".into(),
            5 => record.part_id = Some("SN-5".into()),
            _ => {}
        }
        gateway.store.submit(commit);
    }
    gateway.store.flush().await;
    let pick = |edit: fn(&mut CycleQuery)| {
        let mut query = CycleQuery::default();
        query.limit = 10;
        edit(&mut query);
        numbers(gateway.store.cycles(MACHINE, &query).unwrap().items.iter().map(|r| r.cycle))
    };
    assert_eq!(pick(|q| q.outcome = Some(Outcome::NoContact)), [1]);
    assert_eq!(pick(|q| q.fit = Some(FitQuality::Poor)), [2]);
    assert_eq!(pick(|q| q.dress = Some(Dress::Now)), [3]);
    assert_eq!(pick(|q| q.recipe = Some("ring 'A'".into())), [4]);
    assert_eq!(pick(|q| q.part_id = Some("SN-5".into())), [5]);
    assert_eq!(pick(|q| (q.from_ms, q.to_ms) = (Some(2000), Some(4000))), [3, 2]);
}

#[tokio::test]
async fn events_are_listed_by_machine_kind_and_severity() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    let mut alarm = event("bore-2", "overload");
    alarm.events[0].severity = Severity::Alarm;
    for commit in [event(MACHINE, "dressing"), alarm, event(MACHINE, "no_part")] {
        gateway.store.submit(commit);
    }
    gateway.store.flush().await;
    let kinds = |edit: fn(&mut EventQuery)| -> Vec<String> {
        let mut query = EventQuery::default();
        query.limit = 10;
        edit(&mut query);
        gateway.store.events(&query).unwrap().items.into_iter().map(|event| event.kind).collect()
    };
    assert_eq!(kinds(|_| {}), ["no_part", "overload", "dressing"]);
    assert_eq!(kinds(|query| query.machine = Some("bore-2".into())), ["overload"]);
    assert_eq!(kinds(|query| query.kind = Some("dressing".into())), ["dressing"]);
    assert_eq!(kinds(|query| query.severity = Some(Severity::Alarm)), ["overload"]);
}
