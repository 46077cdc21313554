use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use grindgate_store::{CycleQuery, Lane};
use tempfile::tempdir;

use crate::support::*;

fn set_aside(dir: &Path) -> PathBuf {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let is_aside = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        name.starts_with("damaged-") && name.ends_with(".db")
    };
    let found: Vec<_> = paths.filter(is_aside).collect();
    assert_eq!(found.len(), 1, "{found:?}");
    found[0].clone()
}

/// The number of the middle one of a table's leaf pages, or of its last.
fn leaf_page(dir: &Path, table: &str, is_last: bool) -> u64 {
    let sql = sqlite(dir);
    let query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'leaf' ORDER BY path";
    let mut query = sql.prepare(query).unwrap();
    let pages = query.query_map([table], |row| row.get::<_, u32>(0)).unwrap();
    let pages: Vec<_> = pages.map(Result::unwrap).collect();
    pages[if is_last { pages.len() - 1 } else { pages.len() / 2 }].into()
}

fn overwrite(dir: &Path, page: u64) {
    let file = fs::File::options().write(true).open(database(dir)).unwrap();
    file.write_all_at(&[0xA5; 1024], (page - 1) * 1024).unwrap();
}

#[tokio::test]
async fn a_file_of_rubbish_is_set_aside_unchanged_and_the_alarm_lasts_until_it_is_taken_away() {
    let dir = tempdir().unwrap();
    let rubbish = b"not a database ".repeat(1000);
    fs::write(database(dir.path()), &rubbish).unwrap();
    let gateway = Gateway::start(dir.path());
    assert!(gateway.alarm().contains("set aside as damaged-"), "{}", gateway.alarm());
    gateway.grind([1]).await;
    gateway.store.close();

    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.history(), [1]);
    assert!(gateway.alarm().contains("damaged-"));
    let aside = set_aside(dir.path());
    assert_eq!(fs::read(&aside).unwrap(), rubbish);
    fs::remove_file(aside).unwrap();
    until("the alarm ends", || gateway.alarm().is_empty()).await;
}

#[tokio::test]
async fn a_bad_page_costs_only_its_own_rows_and_the_counter_goes_on() {
    let dir = tempdir().unwrap();
    Gateway::start(dir.path()).grind(1..=60).await;
    overwrite(dir.path(), leaf_page(dir.path(), "outbox", false));
    let damaged = fs::read(database(dir.path())).unwrap();

    let gateway = Gateway::start(dir.path());
    assert_eq!(fs::read(set_aside(dir.path())).unwrap(), damaged);
    assert_eq!(gateway.store.resume(MACHINE), Some(state(60)));
    assert_eq!(gateway.history(), numbers(1..=60));
    gateway.grind([61]).await;
    let unsent = gateway.unsent(Lane::Json).await;
    assert!(unsent.is_sorted() && unsent.starts_with(&[1]) && unsent.ends_with(&[60, 61]));
    assert!((57..61).contains(&unsent.len()), "{unsent:?}");
    until("the loss is counted", || gateway.dropped("unsent") == 61 - unsent.len() as u64).await;
}

#[tokio::test]
async fn a_file_cut_short_still_gives_up_the_wheel_state() {
    let dir = tempdir().unwrap();
    Gateway::start(dir.path()).grind(1..=60).await;
    let file = fs::File::options().write(true).open(database(dir.path())).unwrap();
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
    let gateway = Gateway::start(dir.path());
    assert!(gateway.alarm().contains("damaged"));
    assert_eq!(gateway.store.resume(MACHINE), Some(state(60)));
}

#[tokio::test]
async fn damage_that_a_query_meets_is_mended_while_running() {
    let dir = tempdir().unwrap();
    Gateway::start(dir.path()).grind(1..=60).await;
    let pages = [leaf_page(dir.path(), "cycles", false), leaf_page(dir.path(), "machines", true)];
    let gateway = Gateway::start(dir.path());
    pages.into_iter().for_each(|page| overwrite(dir.path(), page));
    let mut query = CycleQuery::default();
    query.limit = 100;
    gateway.store.cycles(MACHINE, &query).unwrap_err();
    until("the alarm is raised", || gateway.alarm().contains("damaged")).await;
    assert!(gateway.history().len() >= 56);
    gateway.store.close();

    let gateway = Gateway::start(dir.path());
    set_aside(dir.path());
    assert_eq!(gateway.store.resume(MACHINE), Some(state(60)), "written again from memory");
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(1..=60));
}

#[tokio::test]
async fn a_commit_that_meets_damage_lands_in_the_new_file() {
    let dir = tempdir().unwrap();
    Gateway::start(dir.path()).grind(1..=60).await;
    let page = leaf_page(dir.path(), "traces", true);
    let gateway = Gateway::start(dir.path());
    overwrite(dir.path(), page);
    // Another connection's commit makes the writer forget the good page in its cache.
    sqlite(dir.path()).execute_batch("UPDATE machines SET dress = NULL").unwrap();
    gateway.grind([61]).await;
    assert!(gateway.alarm().contains("damaged"), "{}", gateway.alarm());
    assert_eq!(gateway.history(), numbers(1..=61));
    assert_eq!(gateway.unsent(Lane::Json).await, numbers(1..=61));
}

#[tokio::test]
async fn a_salvage_that_a_kill_cut_short_is_made_at_the_next_start_and_only_then() {
    let dir = tempdir().unwrap();
    Gateway::start(dir.path()).grind(1..=3).await;
    fs::rename(database(dir.path()), dir.path().join("damaged-1.db")).unwrap();

    let gateway = Gateway::start(dir.path());
    let history = gateway.history();
    assert_eq!(history.len(), 3);
    gateway.store.close();
    assert_eq!(Gateway::start(dir.path()).history(), history);
}
