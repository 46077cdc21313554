use grindgate_store::{Lane, StoreConfig};
use tempfile::tempdir;

use crate::support::*;

const MIB: u64 = 1 << 20;

fn megabytes(max_size_mb: u32) -> StoreConfig {
    let mut config = StoreConfig::default();
    config.max_size_mb = max_size_mb;
    config
}

#[tokio::test]
async fn over_its_size_it_drops_traces_then_history_then_unsent_records_and_counts_each() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.store.set_limits(&megabytes(1));
    let mut cycles = 0;
    let mut grind_until_one_of = async |kind| {
        while gateway.dropped(kind) == 0 {
            gateway.grind(cycles + 1..=cycles + 10).await;
            cycles += 10;
            assert!(cycles < 2000, "no {kind} were dropped");
        }
        cycles
    };
    grind_until_one_of("traces").await;
    assert_eq!((gateway.dropped("cycles"), gateway.dropped("unsent")), (0, 0));
    assert!(gateway.store.cycle(MACHINE, 1).unwrap().unwrap().1.is_none());

    let newest = grind_until_one_of("cycles").await;
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(1..=newest));
    assert!(gateway.store.cycle(MACHINE, newest).unwrap().unwrap().1.is_some());

    let newest = grind_until_one_of("unsent").await;
    gateway.store.close();
    let sql = sqlite(dir.path());
    assert_eq!(gateway.dropped("traces") + count(&sql, "traces") as u64, newest);
    assert_eq!(gateway.dropped("cycles") + count(&sql, "cycles") as u64, newest);
    assert!(database(dir.path()).metadata().unwrap().len() < MIB + MIB / 8);

    let first_kept = gateway.dropped("unsent") + 1;
    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(first_kept..=newest));
    assert_eq!(gateway.store.resume(MACHINE), Some(state(newest)));
}

#[tokio::test]
async fn a_lowered_limit_gives_space_back_to_the_disk() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.store.set_outbox(false);
    gateway.grind(1..=1500).await;
    until("it has grown", || gateway.board.store().size_bytes > 3 * MIB).await;
    gateway.store.set_limits(&megabytes(1));
    until("it has shrunk", || gateway.board.store().size_bytes <= 2 * MIB).await;
    gateway.store.close();
    assert!(database(dir.path()).metadata().unwrap().len() <= 2 * MIB);
}

#[tokio::test]
async fn old_traces_go_at_start_and_their_records_stay() {
    let dir = tempdir().unwrap();
    Gateway::start(dir.path()).grind(1..=3).await;
    let backdate = "UPDATE traces SET stored_ms = stored_ms - 31 * 86400000 WHERE seq < 3";
    sqlite(dir.path()).execute_batch(backdate).unwrap();
    let gateway = Gateway::start(dir.path());
    until("two traces are dropped", || gateway.dropped("traces") == 2).await;
    assert_eq!(gateway.history(), [1, 2, 3]);
    assert!(gateway.store.cycle(MACHINE, 3).unwrap().unwrap().1.is_some());
}
