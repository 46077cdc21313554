//! What the paths answer.

use grindgate_board::{CurvePoint, Update};
use grindgate_core::{FeedAdvice, Outcome};
use serde_json::{Value, json};

use super::*;

fn cycle_numbers(page: &Value) -> Vec<u64> {
    page["items"].as_array().unwrap().iter().map(|item| item["cycle"].as_u64().unwrap()).collect()
}

#[tokio::test]
async fn readiness_follows_the_sources_and_says_why() {
    let server = Server::start().await;
    server.board.set_sources(["cnc"]);
    server.board.edit_source("cnc", |source| source.cause = Some("refused".into()));
    let reply = server.get("/readyz").await;
    assert_eq!((reply.status, &*reply.body), (503, "not ready\nsource cnc: refused\n"));
    assert_eq!(server.get("/healthz").await.status, 200);
    server.board.edit_source("cnc", |source| source.up = true);
    assert_eq!(server.get("/readyz").await.status, 200);
    assert!(server.get("/metrics").await.body.starts_with("grindgate_up 1\n"));
}

#[tokio::test]
async fn paging_gives_each_cycle_once_while_new_ones_arrive() {
    let server = Server::start().await;
    server.save((1..=7).map(part)).await;
    let first = server.get("/api/v1/machines/bore-1/cycles?limit=4").await.json();
    server.save([part(8)]).await;
    let path = format!("/api/v1/machines/bore-1/cycles?limit=4&cursor={}", first["next"]);
    let second = server.get(&path).await.json();
    assert_eq!([cycle_numbers(&first), cycle_numbers(&second)].concat(), [7, 6, 5, 4, 3, 2, 1]);
    assert_eq!(second.get("next"), None);
}

#[tokio::test]
async fn machines_are_paged_by_id() {
    let server = Server::start().await;
    let first = server.get("/api/v1/machines?limit=1").await.json();
    assert_eq!((&first["items"][0]["id"], &first["next"]), (&json!("bore-1"), &json!("bore-1")));
    let second = server.get("/api/v1/machines?limit=1&cursor=bore-1").await.json();
    assert_eq!((&second["items"][0]["id"], second.get("next")), (&json!("bore-2"), None));
}

#[tokio::test]
async fn filters_narrow_the_list_and_treat_sql_as_text() {
    let server = Server::start().await;
    let mut records: Vec<_> = (1..=5).map(part).collect();
    records[1].measured.outcome = Outcome::Aborted;
    records[3].part_id = Some("' OR 1 --".into());
    server.save(records).await;
    for (query, expected) in [
        ("outcome=aborted", vec![2]),
        ("part_id=%27%20OR%201%20--", vec![4]),
        ("from_ms=2000&to_ms=4000", vec![3, 2]),
        ("fit=poor", vec![]),
        ("dress=now", vec![]),
        ("recipe=other", vec![]),
    ] {
        let page = server.get(&format!("/api/v1/machines/bore-1/cycles?{query}")).await.json();
        assert_eq!(cycle_numbers(&page), expected, "{query}");
    }
}

#[tokio::test]
async fn a_bad_request_is_told_its_cause() {
    let server = Server::start().await;
    for (path, status, cause) in [
        ("machines/bore-1/cycles?limit=0", 400, "1 to 1000"),
        ("machines/bore-1/cycles.csv?limit=1001", 400, "1 to 1000"),
        ("machines/bore-1/cycles?fit=fine", 400, "`good`"),
        ("events?sevrity=alarm", 400, "`severity`"),
        ("machines/bore-1/cycles/-1", 400, "-1"),
        ("machines/bore-1/cycles/18446744073709551615", 404, "no cycle"),
        ("machines/bore-9/cycles", 404, "no machine"),
        ("stream?machine=bore-9", 404, "no machine"),
        ("cycles", 404, "openapi.json"),
    ] {
        let reply = server.get(&format!("/api/v1/{path}")).await;
        assert_eq!(reply.status, status, "{path}");
        assert!(reply.json()["error"].as_str().unwrap().contains(cause), "{path}: {}", reply.body);
    }
}

#[tokio::test]
async fn a_machine_taken_out_of_the_configuration_keeps_its_history() {
    let server = Server::start().await;
    server.save([part(1)]).await;
    server.board.set_machines(["bore-2"]);
    assert_eq!(cycle_numbers(&server.get("/api/v1/machines/bore-1/cycles").await.json()), [1]);
}

#[tokio::test]
async fn the_table_holds_every_cycle_and_no_formula() {
    let server = Server::start().await;
    let part_id = Some("=SUM(1,2)".to_owned());
    server
        .save((1..=600).map(|n| {
            let mut record = part(n);
            record.part_id = part_id.clone();
            record
        }))
        .await;
    let reply = server.get("/api/v1/machines/bore-1/cycles.csv").await;
    let mut table = csv::Reader::from_reader(reply.body.as_bytes());
    let header = table.headers().unwrap().clone();
    let column = |name| header.iter().position(|key| key == name).unwrap();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    let numbers = rows.iter().map(|row| row[column("cycle")].parse::<u64>().unwrap());
    assert!(numbers.eq((1..=600).rev()));
    let cells = ["part_id", "tau_s", "residual_um"].map(|name| &rows[0][column(name)]);
    assert_eq!(cells, ["'=SUM(1,2)", "0.8", ""]);
}

#[tokio::test]
async fn a_trace_downloads_as_a_recording_with_its_gaps_marked() {
    let server = Server::start().await;
    server.save([part(1)]).await;
    let reply = server.get("/api/v1/machines/bore-1/cycles/1/trace.csv").await;
    assert_eq!(reply.body, "time_s,power_kw,stage\n0,3.5,idle\n0.5,NaN,roughing\n1,4.5,roughing\n");
    assert!(reply.head.contains("filename=\"bore-1-cycle-1.csv\""));
}

#[tokio::test]
async fn lapsed_feed_advice_is_not_shown() {
    let server = Server::start().await;
    for (valid_until_ms, shown) in [(i64::MAX, true), (1, false)] {
        let mut advice = FeedAdvice::default();
        advice.valid_until_ms = valid_until_ms;
        server.board.edit_machine("bore-1", |status| status.feed = Some(advice));
        assert_eq!(server.get("/api/v1/machines/bore-1").await.json().get("feed").is_some(), shown);
    }
}

#[tokio::test]
async fn the_stream_carries_one_machines_curve_once_and_its_cycles() {
    let server = Server::start().await;
    let point = |time_ms| [CurvePoint { time_ms, power_kw: 4.0, stage: None }];
    server.board.extend_curve("bore-1", point(1));
    let mut socket = server.open("/api/v1/stream?machine=bore-1", "").await;
    let mut heard = read_until(&mut socket, "\"time_ms\":[1]").await;
    let mut record = part(1);
    record.machine = "bore-2".into();
    server.board.post(Update::Cycle(record.into()));
    server.board.post(Update::Cycle(part(2).into()));
    heard += &read_until(&mut socket, "id-2").await;
    server.board.extend_curve("bore-1", point(2));
    heard += &read_until(&mut socket, "\"time_ms\":[2]").await;
    assert!(heard.contains("event: status\n") && !heard.contains("bore-2"), "{heard}");
}

#[tokio::test]
async fn every_path_and_parameter_of_the_description_is_served() {
    let server = Server::start().await;
    server.save([part(1)]).await;
    let reply = server.get("/api/v1/openapi.json").await;
    let description = reply.json();
    for (template, item) in description["paths"].as_object().unwrap() {
        let path = template.replace("{machine}", "bore-1").replace("{cycle}", "1");
        let parameters = item["get"]["parameters"].as_array().unwrap().iter();
        let query: Vec<_> = parameters
            .filter(|parameter| parameter["in"] == "query")
            .map(|parameter| {
                let (name, schema) = (parameter["name"].as_str().unwrap(), &parameter["schema"]);
                assert_ne!(parameter["description"], "", "{name}");
                let free = if schema["type"] == "integer" { "1" } else { "bore-1" };
                format!("{name}={}", schema["enum"][0].as_str().unwrap_or(free))
            })
            .collect();
        let mut socket = server.open(&format!("{path}?{}", query.join("&")), "").await;
        let head = read_until(&mut socket, "\r\n\r\n").await;
        let content = item["get"]["responses"]["200"]["content"].as_object().unwrap();
        let media_type = format!("content-type: {}", content.keys().next().unwrap());
        assert!(head.contains(" 200 OK") && head.contains(&media_type), "{path} {query:?}: {head}");
    }
    for reference in reply.body.split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(description.pointer(pointer).is_some(), "{pointer}");
    }
}

#[tokio::test]
async fn the_page_is_revalidated_and_may_load_only_from_the_gateway() {
    let server = Server::start().await;
    let page = server.get("/").await;
    assert!(page.head.contains("content-security-policy: default-src 'none'"));
    let tag = page.head.lines().find_map(|line| line.strip_prefix("etag: ")).unwrap();
    assert_eq!(server.get_with("/", &format!("If-None-Match: {tag}")).await.status, 304);
    assert_eq!(server.get("/assets/../Cargo.toml").await.status, 404);
}
