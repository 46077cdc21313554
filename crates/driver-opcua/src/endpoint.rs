//! Asks a server what it offers, and picks the endpoint that the settings call for.

use std::time::Duration;

use grindgate_driver::Fault;
use opcua::client::{Client, ClientBuilder};
use opcua::crypto::SecurityPolicy;
use opcua::types::{EndpointDescription, MessageSecurityMode, UserTokenPolicy, UserTokenType};
use url::Url;

use crate::certificate::leaf;
use crate::faults::{self, printable};
use crate::settings::{Login, Policy, Security, Settings};
use crate::transport::Tcp;

/// A small PLC takes seconds over the RSA of a handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Controls have few sessions, so one that a cut cable strands should not linger.
const SESSION_TIMEOUT: Duration = Duration::from_secs(10);
/// The library takes a store of certificates even where it needs none, and makes its folders
/// unless it cannot.
pub(crate) const NO_PKI_DIR: &str = "/dev/null";

pub(crate) fn handshake_timeout(settings: &Settings) -> Duration {
    settings.timeout.max(HANDSHAKE_TIMEOUT)
}

/// The library's client, with its own retries off.
pub(crate) fn library_client(settings: &Settings, application_uri: &str) -> Client {
    let session_timeout = SESSION_TIMEOUT.max(2 * settings.timeout);
    let builder = ClientBuilder::new()
        .application_name("grindgate")
        .application_uri(application_uri)
        .product_uri("urn:grindgate")
        .session_name("grindgate")
        .pki_dir(NO_PKI_DIR)
        .session_retry_limit(0)
        .recreate_subscriptions(false)
        .keep_alive_interval(Duration::from_secs(2))
        .request_timeout(handshake_timeout(settings))
        .session_timeout(session_timeout.as_millis() as u32)
        .channel_lifetime(3_600_000)
        // Otherwise the channel's renewal is timed by the difference of two clocks.
        .ignore_clock_skew(true)
        // By default, an array of over 1000 elements ends the connection.
        .max_array_length(1 << 18)
        .max_string_length(1 << 20)
        .max_byte_string_length(1 << 20)
        .max_message_size(8 << 20)
        .max_chunk_count(1024);
    Client::new(builder.into_config())
}

pub(crate) async fn discover(settings: &Settings) -> Result<Vec<EndpointDescription>, Fault> {
    let tcp = Tcp::new(&settings.url, settings.carries_writes);
    let client = library_client(settings, "urn:grindgate");
    let asked = client.get_server_endpoints_from_url(tcp.clone());
    match tokio::time::timeout(settings.timeout, asked).await {
        Ok(Ok(mut endpoints)) => {
            endpoints.retain(|endpoint| !endpoint.endpoint_url.as_ref().contains("https:"));
            Ok(endpoints)
        }
        Ok(Err(error)) => {
            let name = faults::status_name(error.status());
            Err(faults::unreachable(settings, tcp.failure().unwrap_or(&name)))
        }
        Err(_) => Err(faults::unreachable(settings, "no answer")),
    }
}

/// The strongest endpoint in the configured mode, with only the way to log in that will be used,
/// and the URL to reach it at.
pub(crate) fn choose(
    offered: &[EndpointDescription],
    settings: &Settings,
) -> Result<(EndpointDescription, Url), Fault> {
    let suitable = |endpoint: &&EndpointDescription| {
        let policy = policy(endpoint);
        security(endpoint) == Some(settings.security)
            && (settings.security == Security::None) == is_unsecured(endpoint)
            && (settings.security == Security::None || policy.is_some())
            && (settings.policy.is_none() || settings.policy == policy)
    };
    let suitable: Vec<_> = offered.iter().filter(suitable).collect();
    let Some(first) = suitable.first() else {
        let mut offers: Vec<_> = offered
            .iter()
            .map(|e| format!("{} ({})", security_name(e), policy_name(e)).replace(" (none)", ""))
            .collect();
        offers.sort();
        offers.dedup();
        return Err(Fault::refused(
            format!("the OPC UA server at {} does not offer the security asked for", settings.url),
            format!(
                "Turn it on at the server, or set `security` and `policy` to one of: {}.",
                offers.join(", ")
            ),
        ));
    };
    let with_login = suitable.iter().filter_map(|e| Some((*e, token_policy(e, &settings.login)?)));
    let best = with_login.max_by_key(|(e, token)| (!exposes_password(e, token), policy(e)));
    let (endpoint, token) = best.ok_or_else(|| {
        Fault::refused(
            format!("the OPC UA server at {} does not offer this way to log in", settings.url),
            format!(
                "It offers: {}. Set `username` and `password`, or `user_certificate`, to match.",
                login_names(first).join(", ")
            ),
        )
    })?;
    if exposes_password(endpoint, &token) {
        return Err(Fault::refused(
            format!("the OPC UA server at {} wants the password in plain text", settings.url),
            "Set `security: sign_and_encrypt`, or have the server ask for an encrypted password.",
        ));
    }
    // The advertised host is often one that only the control itself can resolve.
    let mut url = settings.url.clone();
    if let ("" | "/", Ok(advertised)) = (url.path(), Url::parse(endpoint.endpoint_url.as_ref())) {
        url.set_path(advertised.path());
    }
    let endpoint = EndpointDescription {
        endpoint_url: url.as_str().into(),
        user_identity_tokens: Some(vec![token]),
        ..endpoint.clone()
    };
    Ok((endpoint, url))
}

fn token_policy(endpoint: &EndpointDescription, login: &Login) -> Option<UserTokenPolicy> {
    let wanted = match login {
        Login::Anonymous => UserTokenType::Anonymous,
        Login::Password { .. } => UserTokenType::UserName,
        Login::Certificate(_) => UserTokenType::Certificate,
    };
    let tokens = endpoint.user_identity_tokens.iter().flatten();
    let mut tokens: Vec<_> = tokens.filter(|token| token.token_type == wanted).cloned().collect();
    // No policy means the channel's (Part 4, 7.42); the library misses that for certificates.
    for token in tokens.iter_mut().filter(|token| token.security_policy_uri.is_empty()) {
        token.security_policy_uri = endpoint.security_policy_uri.clone();
    }
    let has_certificate = || leaf(&endpoint.server_certificate).is_some();
    let rank = |token: &UserTokenPolicy| {
        let policy = SecurityPolicy::from_uri(token.security_policy_uri.as_ref());
        let usable = match policy {
            SecurityPolicy::Unknown => false,
            SecurityPolicy::None => true,
            // The library panics if there is nothing to encrypt a password to.
            _ => wanted == UserTokenType::Anonymous || has_certificate(),
        };
        usable.then(|| (policy != SecurityPolicy::None, supported(policy)))
    };
    tokens.into_iter().filter(|token| rank(token).is_some()).max_by_key(rank)
}

/// A channel that only signs hides nothing, and this token would not either.
fn exposes_password(endpoint: &EndpointDescription, token: &UserTokenPolicy) -> bool {
    security(endpoint) == Some(Security::Sign)
        && token.token_type == UserTokenType::UserName
        && SecurityPolicy::from_uri(token.security_policy_uri.as_ref()) == SecurityPolicy::None
}

fn supported(policy: SecurityPolicy) -> Option<Policy> {
    match policy {
        SecurityPolicy::Aes128Sha256RsaOaep => Some(Policy::Aes128Sha256RsaOaep),
        SecurityPolicy::Basic256Sha256 => Some(Policy::Basic256Sha256),
        SecurityPolicy::Aes256Sha256RsaPss => Some(Policy::Aes256Sha256RsaPss),
        _ => None,
    }
}

fn policy(endpoint: &EndpointDescription) -> Option<Policy> {
    supported(SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref()))
}

fn is_unsecured(endpoint: &EndpointDescription) -> bool {
    SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref()) == SecurityPolicy::None
}

fn security(endpoint: &EndpointDescription) -> Option<Security> {
    match endpoint.security_mode {
        MessageSecurityMode::None => Some(Security::None),
        MessageSecurityMode::Sign => Some(Security::Sign),
        MessageSecurityMode::SignAndEncrypt => Some(Security::SignAndEncrypt),
        MessageSecurityMode::Invalid => None,
    }
}

/// As the configuration spells it.
pub(crate) fn security_name(endpoint: &EndpointDescription) -> &'static str {
    match security(endpoint) {
        Some(Security::None) => "none",
        Some(Security::Sign) => "sign",
        Some(Security::SignAndEncrypt) => "sign_and_encrypt",
        None => "invalid",
    }
}

/// As the configuration spells it.
pub(crate) fn policy_name(endpoint: &EndpointDescription) -> String {
    let uri = endpoint.security_policy_uri.as_ref();
    let name = printable(uri.rsplit('#').next().unwrap_or(uri)).to_lowercase();
    let usable = policy(endpoint).is_some() || is_unsecured(endpoint);
    if usable { name } else { format!("{name}, not supported") }
}

pub(crate) fn login_names(endpoint: &EndpointDescription) -> Vec<&'static str> {
    let tokens = endpoint.user_identity_tokens.iter().flatten();
    let mut names: Vec<_> = tokens
        .map(|token| match token.token_type {
            UserTokenType::Anonymous => "anonymous",
            UserTokenType::UserName => "password",
            UserTokenType::Certificate => "certificate",
            UserTokenType::IssuedToken => "issued token (not supported)",
        })
        .collect();
    names.sort_unstable();
    names.dedup();
    names
}
