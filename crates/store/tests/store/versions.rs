use std::fs;
use std::path::Path;

use grindgate_board::Board;
use grindgate_core::{FitQuality, Stage};
use grindgate_store::{EventQuery, Lane, OpenError, Store, StoreConfig};
use tempfile::tempdir;

use crate::support::*;

/// Three cycles and a dressing, of which the first cycle has been delivered. Never regenerate it:
/// it stands for the files in the field.
const VERSION_1: &[u8] = include_bytes!("../fixtures/version-1.db");

fn refusal(dir: &Path) -> OpenError {
    Store::open(dir, &StoreConfig::default(), true, Board::new("cell-7")).err().unwrap()
}

#[tokio::test]
async fn a_version_1_file_is_read_and_carried_on() {
    let dir = tempdir().unwrap();
    fs::write(database(dir.path()), VERSION_1).unwrap();
    // Keeps retention from taking the fixture's rows as it ages.
    let rejuvenate = |table| format!("UPDATE {table} SET stored_ms = unixepoch() * 1000;");
    sqlite(dir.path())
        .execute_batch(&["cycles", "traces", "events"].map(rejuvenate).concat())
        .unwrap();

    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.alarm(), "");
    assert_eq!(gateway.store.resume(MACHINE), Some(state(3)));
    assert_eq!(gateway.board.machine(MACHINE).unwrap().dress.unwrap().reason, "after cycle 3");
    let (record, trace) = gateway.store.cycle(MACHINE, 2).unwrap().unwrap();
    assert_eq!((record.measured.fit, record.measured.tau_s), (FitQuality::Good, Some(0.75)));
    let trace = trace.unwrap();
    assert_eq!((trace.time_s[499], trace.stage[499]), (124.75, Stage::Roughing));
    assert!(
        trace.power_kw.len() == 500 && trace.power_kw.iter().all(|kw| (1.0..=9.0).contains(kw))
    );
    assert_eq!(gateway.store.events(&EventQuery::default()).unwrap().items[0].kind, "dressing");

    gateway.grind([4]).await;
    assert_eq!(gateway.history(), [1, 2, 3, 4]);
    let kinds: Vec<_> = gateway.waiting(Lane::Json).await.iter().map(|m| m.kind.name()).collect();
    assert_eq!(kinds, ["cycle", "cycle", "event", "cycle"]);
}

#[tokio::test]
async fn bd_seq_starts_at_0_and_is_on_the_disk_as_soon_as_it_is_set() {
    let (dir, copy) = (tempdir().unwrap(), tempdir().unwrap());
    let store = Gateway::start(dir.path()).store;
    assert_eq!(store.next_bd_seq(), 0);
    for next in [255, 0, 7] {
        store.set_next_bd_seq(next).await;
        fs::copy(dir.path().join("grindgate.bdseq"), copy.path().join("grindgate.bdseq")).unwrap();
        assert_eq!(Gateway::start(copy.path()).store.next_bd_seq(), next);
    }
}

#[tokio::test]
async fn a_bd_seq_that_the_disk_refuses_is_kept_in_memory_and_saved_later() {
    let dir = tempdir().unwrap();
    let file = dir.path().join("grindgate.bdseq");
    fs::create_dir(&file).unwrap();
    let store = Gateway::start(dir.path()).store;
    store.set_next_bd_seq(9).await;
    assert_eq!(store.next_bd_seq(), 9);
    fs::remove_dir(&file).unwrap();
    until("it is saved", || fs::read(&file).is_ok_and(|text| text == b"009\n")).await;
}

#[test]
fn a_newer_schema_or_another_programs_database_is_refused_and_not_touched() {
    let cases = [
        (VERSION_1, "PRAGMA user_version = 99", "has schema version 99"),
        (&[][..], "CREATE TABLE invoices (total)", "another program's database"),
    ];
    for (start, change, complaint) in cases {
        let dir = tempdir().unwrap();
        fs::write(database(dir.path()), start).unwrap();
        sqlite(dir.path()).execute_batch(change).unwrap();
        let before = fs::read(database(dir.path())).unwrap();
        let error = refusal(dir.path()).to_string();
        assert!(error.contains(complaint), "{error}");
        assert_eq!(fs::read(database(dir.path())).unwrap(), before);
    }
}

#[tokio::test]
async fn a_second_store_on_the_directory_is_refused_until_the_first_closes() {
    let dir = tempdir().unwrap();
    let first = Gateway::start(dir.path());
    assert!(matches!(refusal(dir.path()), OpenError::InUse(_)));
    first.grind([1]).await;
    first.store.close();
    assert_eq!(Gateway::start(dir.path()).history(), [1]);
}

#[test]
fn a_data_directory_that_is_a_file_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let error = refusal(file.path());
    assert!(error.is_bad_input() && error.to_string().contains("gateway.data_dir"), "{error}");
}
