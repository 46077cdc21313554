//! Who is let in, and who is cut off.

use grindgate_board::Update;

use super::*;

fn with_token() -> HttpConfig {
    HttpConfig { token: Some("sesame".to_owned().into()), ..HttpConfig::default() }
}

async fn wait_for_refusal(server: &Server, limit: &str, mut meanwhile: impl FnMut()) {
    let none = format!("{{limit=\"{limit}\"}} 0\n");
    let counted = async {
        while server.get("/metrics").await.body.contains(&none) {
            meanwhile();
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(DEADLINE, counted).await.unwrap();
}

#[tokio::test]
async fn the_token_guards_data_but_not_the_page_or_the_probes() {
    let server = Server::with(with_token(), Limits::default()).await;
    for path in ["/metrics", "/api/v1/status", "/api/v1/machines/bore-1/cycles.csv"] {
        assert_eq!(server.get(path).await.status, 401, "{path}");
        for wrong in ["Bearer sesam", "Bearer sesames", "Bearer ", "Basic sesame"] {
            let reply = server.get_with(path, &format!("Authorization: {wrong}")).await;
            assert_eq!(reply.status, 401, "{path} {wrong}");
        }
        assert_eq!(server.get_with(path, "Authorization: bearer sesame").await.status, 200);
    }
    assert_eq!(server.get("/api/v1/stream").await.status, 401);
    for path in ["/", "/assets/js/main.js", "/healthz", "/readyz"] {
        assert_eq!(server.get(path).await.status, 200, "{path}");
    }
    server.board.set_sources(["cnc"]);
    assert_eq!(server.get("/readyz").await.body, "not ready\n");
}

#[tokio::test]
async fn loopback_answers_only_to_its_own_names() {
    let status = async |config: HttpConfig, host: &str| {
        let server = Server::with(config, Limits::default()).await;
        server.get_with("/api/v1/status", &format!("Host: {host}")).await.status
    };
    for host in ["localhost:9470", "127.0.0.1", "[::1]:80"] {
        assert_eq!(status(HttpConfig::default(), host).await, 200, "{host}");
    }
    for host in ["other.example", "localhost.other.example", "127.0.0.1.other.example:80"] {
        assert_eq!(status(HttpConfig::default(), host).await, 403, "{host}");
    }
    let named = HttpConfig { hosts: vec!["Cell-7.example".into()], ..HttpConfig::default() };
    assert_eq!(status(named, "cell-7.example:443").await, 200);
    assert_eq!(status(with_token(), "other.example").await, 401);
}

#[tokio::test]
async fn writes_bodies_and_huge_heads_are_refused() {
    let server = Server::start().await;
    let padding = "x".repeat(2 * crate::limits::HEAD_BYTES);
    for (request, status) in [
        ("POST /api/v1/status HTTP/1.0\r\n\r\n".to_owned(), 405),
        ("GET /healthz HTTP/1.0\r\nContent-Length: 999999999\r\n\r\n".to_owned(), 413),
        (format!("GET /healthz HTTP/1.0\r\nPadding: {padding}\r\n\r\n"), 431),
    ] {
        assert_eq!(reply(server.send(&request).await).await.status, status);
    }
}

#[tokio::test]
async fn a_request_that_never_ends_is_hung_up_on() {
    let limits = Limits { read: Duration::from_millis(100), ..Limits::default() };
    let server = Server::with(HttpConfig::default(), limits).await;
    let mut socket = TcpStream::connect(server.address).await.unwrap();
    let _ = socket.write_all(b"GET /healthz HT").await;
    let mut heard = Vec::new();
    let _ = timeout(DEADLINE, socket.read_to_end(&mut heard)).await.unwrap();
    assert!(!String::from_utf8_lossy(&heard).contains("200"));
}

#[tokio::test]
async fn connections_past_the_limit_are_refused_until_one_closes() {
    let limits = Limits { connections: 1, ..Limits::default() };
    let server = Server::with(HttpConfig::default(), limits).await;
    let mut held = server.open("/api/v1/stream", "").await;
    read_until(&mut held, "event: status").await;
    let refused = reply(server.send("").await).await;
    assert_eq!((refused.status, &*refused.body), (503, "too many connections\n"));
    drop(held);
    let freed = async {
        while server.get("/healthz").await.status != 200 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(DEADLINE, freed).await.unwrap();
}

#[tokio::test]
async fn open_pages_cannot_shut_out_a_health_check() {
    let server =
        Server::with(HttpConfig::default(), Limits { streams: 1, ..Limits::default() }).await;
    let mut held = server.open("/api/v1/stream", "").await;
    read_until(&mut held, "event: status").await;
    assert_eq!(server.get("/api/v1/stream").await.status, 503);
    assert_eq!(server.get("/healthz").await.status, 200);
    assert!(server.get("/metrics").await.body.contains("{limit=\"streams\"} 1\n"));
}

#[tokio::test]
async fn a_browser_that_stops_reading_is_cut_off_while_the_gateway_carries_on() {
    let limits = Limits { write: Duration::from_millis(200), ..Limits::default() };
    let server = Server::with(HttpConfig::default(), limits).await;
    let mut frozen = server.open("/api/v1/stream", "").await;
    read_until(&mut frozen, "event: status").await;
    let mut record = part(1);
    record.recipe = "x".repeat(1 << 19);
    let bulky = Arc::new(record);
    wait_for_refusal(&server, "stalled", || server.board.post(Update::Cycle(bulky.clone()))).await;
    assert_eq!(server.get("/healthz").await.status, 200);
}

#[tokio::test]
async fn a_stream_that_falls_behind_is_told_so() {
    let server = Server::start().await;
    let mut socket = server.open("/api/v1/stream", "").await;
    read_until(&mut socket, "event: status").await;
    // The test and the server share a thread, so nothing is sent during this loop.
    (0..10_000).for_each(|_| server.board.post(Update::Status { machine: "bore-1".into() }));
    read_until(&mut socket, "event: missed").await;
}

#[tokio::test]
async fn shutdown_does_not_wait_for_open_streams() {
    let server = Server::start().await;
    let mut socket = server.open("/api/v1/stream", "").await;
    read_until(&mut socket, "event: status").await;
    server.stop.cancel();
    timeout(DEADLINE, server.task).await.unwrap().unwrap();
    timeout(DEADLINE, socket.read_to_end(&mut Vec::new())).await.unwrap().unwrap();
}
