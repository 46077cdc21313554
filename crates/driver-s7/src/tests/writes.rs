use grindgate_driver::Rounding::{Down, Nearest, Up};
use serde_json::json;

use super::cpu::{Cpu, Mishap, cpu};
use super::reader::Reader;
use super::server::Server;

/// A source that is only written to, with eight bytes in DB1.
async fn connect(timeout_ms: u32, writes: &[&str]) -> (Server<Cpu>, Reader) {
    let cpu = cpu(&[(1, &[7; 8])]).await;
    let reader = cpu.read(json!({ "timeout_ms": timeout_ms }), &[], writes);
    reader.health_when(|health| health.up).await;
    (cpu, reader)
}

#[tokio::test]
async fn a_write_takes_the_address_s_type_and_touches_nothing_else() {
    let writes = ["DB1,X0.1", "DB1,X0.7", "DB1,INT2:scale=0.5", "DB1.DBD4:real"];
    let (cpu, reader) = connect(5000, &writes).await;
    assert_eq!(reader.confirm(0, 0.0, Nearest).await, Ok(0.0));
    assert_eq!(reader.confirm(1, 1.0, Nearest).await, Ok(1.0));
    assert_eq!(reader.confirm(2, -1.2, Up).await, Ok(-1.0));
    assert_eq!(reader.confirm(3, 7.5, Nearest).await, Ok(7.5));
    for value in [16384.0, f64::NAN] {
        assert!(reader.confirm(2, value, Down).await.unwrap_err().contains("does not fit"));
    }
    assert_eq!(cpu.state().block(1), &[0x85, 7, 0xFF, 0xFE, 0x40, 0xF0, 0, 0]);
}

#[tokio::test]
async fn a_write_that_is_ignored_forbidden_or_choked_on_fails_and_the_source_stays_up() {
    let (cpu, reader) = connect(5000, &["DB1,B0"]).await;
    cpu.state().ignores_writes = true;
    assert!(reader.confirm(0, 120.0, Down).await.unwrap_err().contains("and 7 read back"));
    cpu.state().forbidden = vec![5];
    assert!(reader.confirm(0, 120.0, Down).await.unwrap_err().contains("protection level"));
    for (mishap, words) in [(Mishap::HangUp, "closed the"), (Mishap::Garbage, "cannot be used")] {
        cpu.state().mishap = Some((5, mishap));
        assert!(reader.confirm(0, 120.0, Down).await.unwrap_err().contains(words));
    }
    assert_eq!(reader.source.health().borrow().reconnects, 0);
}

#[tokio::test]
async fn a_wrong_write_address_is_named_before_anything_is_written() {
    let cpu = cpu(&[(1, &[7])]).await;
    let reader = cpu.read(json!({}), &["DB1,B0"], &["DB1,X0.0", "DB2,INT0"]);
    let health = reader.health_when(|health| health.warnings.contains_key("write_address")).await;
    assert!(
        health.warnings["write_address"].contains("cannot write `DB2,INT0`: the PLC has no DB2")
    );
    assert!(cpu.state().requests.iter().all(|(function, _)| *function != 5));
    assert!(reader.confirm(1, 1.0, Down).await.unwrap_err().contains("has no DB2"));
    cpu.state().block(2).resize(2, 0);
    assert_eq!(reader.confirm(1, 1.0, Down).await, Ok(1.0));
    reader.health_when(|health| !health.warnings.contains_key("write_address")).await;
}

#[tokio::test]
async fn a_write_survives_one_lost_answer() {
    let (cpu, reader) = connect(200, &["DB1,B0"]).await;
    cpu.state().mishap = Some((5, Mishap::Lost));
    assert_eq!(reader.confirm(0, 130.0, Down).await, Ok(130.0));
    assert!(cpu.state().requests.iter().filter(|(function, _)| *function == 5).count() > 1);
}

#[tokio::test]
async fn a_write_whose_time_is_up_is_discarded_with_its_connection_however_long_the_time_out() {
    let cpu = cpu(&[(1, &[7; 2])]).await;
    let mut reader = cpu.read(json!({ "timeout_ms": 10_000 }), &["DB1,B0"], &["DB1,B1"]);
    reader.until(&[Some(7.0)]).await;
    cpu.state().unanswered = vec![5];
    while cpu.state().block(1)[1] == 7 {
        assert!(reader.source.writer().write(0, 130.0).await.is_err());
    }
    cpu.state().block(1)[0] = 8;
    reader.until(&[Some(8.0)]).await;
    assert_eq!((cpu.resets(), reader.source.health().borrow().reconnects), (1, 0));
    assert_eq!(cpu.state().requests.iter().filter(|(function, _)| *function == 5).count(), 1);
}

#[tokio::test]
async fn a_write_made_while_the_cpu_is_silent_does_not_land_later() {
    let (cpu, reader) = connect(300, &["DB1,B0", "DB1,B1"]).await;
    cpu.state().unanswered = vec![0xF0, 4];
    reader.fault("no answer").await;
    assert!(reader.source.writer().write(0, 150.0).await.is_err());
    cpu.state().unanswered.clear();
    reader.health_when(|health| health.up).await;
    assert_eq!(reader.confirm(1, 1.0, Down).await, Ok(1.0));
    assert_eq!(cpu.state().block(1)[..2], [7, 1]);
}
