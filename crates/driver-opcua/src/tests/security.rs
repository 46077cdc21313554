//! Certificates, trust and log-ins. The interop tests go through every policy and mode.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::LazyLock;

use grindgate_driver::timeline_s;
use opcua::crypto::{CertificateStore, SecurityPolicy, X509};
use opcua::server::{ServerEndpoint, ServerUserToken};
use opcua::types::{EndpointDescription, MessageSecurityMode, UserTokenPolicy, UserTokenType};
use serde_json::json;
use tempfile::TempDir;

use super::rig::{FEED, Gateway, Plant, assert_says, build};
use crate::certificate::{generate, thumbprint};
use crate::server::Server;
use crate::{Config, endpoint};

const PASSWORD: &str = "gr1nd: #secret";

/// Made once, since each takes a while.
static KEYS: LazyLock<[(X509, String); 2]> =
    LazyLock::new(|| ["server", "client"].map(|name| generate(name).unwrap()));

struct Cell {
    plant: Plant,
    dir: TempDir,
    server: Server,
}

impl Cell {
    async fn new(trusts_clients: bool) -> Self {
        let dir = TempDir::new().unwrap();
        for (name, (certificate, key)) in ["server", "client"].into_iter().zip(&*KEYS) {
            fs::write(dir.path().join(format!("{name}.der")), certificate.to_der().unwrap())
                .unwrap();
            fs::write(dir.path().join(format!("{name}.pem")), key).unwrap();
        }
        let plant = Plant::new().await;
        let users = ["operator".to_owned()];
        let server = plant.serve(1.0, |builder| {
            builder
                .pki_dir(dir.path().join("server"))
                .certificate_path(dir.path().join("server.der"))
                .private_key_path(dir.path().join("server.pem"))
                .trust_client_certs(trusts_clients)
                .max_secure_channel_token_lifetime_ms(8000)
                .add_user_token("operator", ServerUserToken::user_pass("operator", PASSWORD))
                .add_endpoint(
                    "aes",
                    ServerEndpoint::new_aes256_sha256_rsapss_sign_encrypt("/", &users),
                )
        });
        let server = server.await;
        Self { plant, dir, server }
    }

    fn connect(&self, changes: serde_json::Value) -> Gateway {
        let mut settings = json!({
            "security": "sign_and_encrypt",
            "server_thumbprint": thumbprint(&KEYS[0].0).to_uppercase(),
            "pki_dir": self.dir.path().join("pki"),
            "certificate": self.dir.path().join("client.der"),
            "private_key": self.dir.path().join("client.pem"),
            "username": "operator",
            "password": PASSWORD,
        });
        settings.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.plant.connect(settings, &[FEED])
    }
}

fn only_file(dir: &Path) -> std::path::PathBuf {
    let files: Vec<_> = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(files.len(), 1, "{files:?}");
    files[0].clone()
}

#[tokio::test]
async fn each_side_is_told_which_thumbprint_to_trust_and_the_certificate_lasts() {
    let cell = Cell::new(false).await;
    let pki = cell.dir.path().join("pki");
    let by_store = json!({ "server_thumbprint": null, "certificate": null, "private_key": null });

    let mut gateway = cell.connect(by_store.clone());
    let fault = gateway.fault().await;
    gateway.source.stop().await;
    let rejected = only_file(&pki.join("rejected"));
    assert!(fault.needs_attention);
    let server = thumbprint(&KEYS[0].0);
    assert_says(fault, &["gateway does not trust", &server, rejected.to_str().unwrap()]);
    let own = CertificateStore::read_cert(&pki.join("own/grindgate.der")).unwrap();
    let mode = || fs::metadata(pki.join("own/key.pem")).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(), 0o600);

    // A copy, under any name, is enough.
    fs::copy(rejected, pki.join("trusted/cnc.crt")).unwrap();
    let mut gateway = cell.connect(by_store.clone());
    assert_says(gateway.fault().await, &["On the server, trust", &thumbprint(&own)]);
    gateway.source.stop().await;

    let rejected = only_file(&cell.dir.path().join("server/rejected"));
    let trusted = cell.dir.path().join("server/trusted").join(rejected.file_name().unwrap());
    fs::rename(rejected, trusted).unwrap();
    fs::set_permissions(pki.join("own/key.pem"), fs::Permissions::from_mode(0o644)).unwrap();
    cell.connect(by_store.clone()).number(0, 1.0).await;
    assert_eq!(mode(), 0o600);

    fs::remove_file(pki.join("trusted/cnc.crt")).unwrap();
    assert_says(cell.connect(by_store).fault().await, &["gateway does not trust"]);
}

#[tokio::test]
async fn a_pinned_thumbprint_admits_that_certificate_and_no_other() {
    let cell = Cell::new(true).await;
    cell.connect(json!({})).number(0, 1.0).await;

    let trusted = cell.dir.path().join("pki/trusted/server.der");
    fs::copy(cell.dir.path().join("server.der"), trusted).unwrap();
    let fault = cell.connect(json!({ "server_thumbprint": "ab:".repeat(20) })).fault().await;
    assert_says(fault, &[&thumbprint(&KEYS[0].0), "server_thumbprint"]);

    let fault = cell.connect(json!({ "check_host_name": true })).fault().await;
    assert_says(fault, &["does not name the host 127.0.0.1"]);
}

#[tokio::test]
async fn a_wrong_password_is_named_and_not_shown() {
    let cell = Cell::new(true).await;
    let fault = cell.connect(json!({ "password": "hunter2" })).fault().await;
    assert_says(&fault, &["refuses the user `operator`", "Check `username` and `password`"]);
    assert!(fault.needs_attention && !format!("{fault:?}").contains("hunter2"));
}

/// The library's server cannot make such an offer, so it is written out here.
#[test]
fn a_password_is_not_sent_in_plain_text_over_a_channel_that_only_signs() {
    use SecurityPolicy::{Aes256Sha256RsaPss, Basic256Sha256};
    let offer = |channel: SecurityPolicy, password: SecurityPolicy| EndpointDescription {
        security_mode: MessageSecurityMode::Sign,
        security_policy_uri: channel.to_uri().into(),
        server_certificate: KEYS[0].0.as_byte_string(),
        user_identity_tokens: Some(vec![UserTokenPolicy {
            token_type: UserTokenType::UserName,
            security_policy_uri: password.to_uri().into(),
            ..Default::default()
        }]),
        ..Default::default()
    };
    let config = json!({
        "endpoint": "opc.tcp://127.0.0.1:1", "security": "sign", "username": "a", "password": "b",
    });
    let config: Config = serde_json::from_value(config).unwrap();
    let settings = config.check(Path::new("/"), Path::new("/"), &mut Vec::new()).unwrap();

    let mut offers = vec![offer(Aes256Sha256RsaPss, SecurityPolicy::None)];
    let fault = endpoint::choose(&offers, &settings).unwrap_err();
    assert_says(fault, &["password in plain text", "`security: sign_and_encrypt`"]);
    offers.push(offer(Basic256Sha256, Basic256Sha256));
    let (chosen, _) = endpoint::choose(&offers, &settings).unwrap();
    assert_eq!(endpoint::policy_name(&chosen), "basic256sha256");
}

#[tokio::test]
async fn security_that_is_not_on_offer_is_never_traded_for_what_is() {
    let cell = Cell::new(true).await;
    for changes in [json!({ "security": "sign" }), json!({ "policy": "Basic256Sha256" })] {
        let fault = cell.connect(changes).fault().await;
        assert_says(fault, &["does not offer", "sign_and_encrypt (aes256_sha256_rsapss)"]);
    }
    let fault = cell.connect(json!({ "username": null, "password": null })).fault().await;
    assert_says(fault, &["way to log in", "It offers: password"]);
}

#[tokio::test]
async fn a_key_that_belongs_to_another_certificate_is_found_before_connecting() {
    let cell = Cell::new(true).await;
    let settings = cell.plant.settings(json!({
        "security": "sign",
        "certificate": cell.dir.path().join("client.der"),
        "private_key": cell.dir.path().join("server.pem"),
    }));
    let problems = build(settings, &[FEED], &[]).err().unwrap();
    assert_says(&problems[0].cause, &["server.pem is not the key of", "client.der"]);
}

#[tokio::test]
async fn renewing_the_channels_keys_loses_nothing() {
    let cell = Cell::new(true).await;
    let mut gateway = cell.connect(json!({}));
    gateway.number(0, 1.0).await;
    let expired_s = timeline_s() + 11.0;
    gateway.until(|gateway| gateway.complete_until_s > expired_s).await;
    cell.server.put("Feed", 2.0);
    gateway.number(0, 2.0).await;
    assert_eq!(gateway.gaps, 0);
    assert!(gateway.health().clock_offset_s.unwrap().abs() < 1.0);
}
