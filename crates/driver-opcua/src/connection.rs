//! One session, from the handshake to its orderly close.
//!
//! The library reads key files and computes RSA in the middle of its futures, and making a key
//! takes seconds on a small box. So the handshake runs on the blocking pool. The open session runs
//! on the gateway's runtime, since a thread of its own would have to be woken for each message.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt};
use grindgate_driver::Fault;
use opcua::client::{IdentityToken, Session, SessionActivity, SessionPollResult};
use opcua::crypto::{CertificateStore, SecurityPolicy, X509};
use opcua::sync::RwLock;
use opcua::types::{DateTime, EndpointDescription, StatusCode};
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::chain::Seal;
use crate::client::Client;
use crate::pki::{Identity, Trust};
use crate::settings::{Login, Security, Settings};
use crate::transport::Tcp;
use crate::{blocking, certificate, endpoint, faults};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// An open session. Dropping it closes the session in the background.
pub(crate) struct Connection {
    pub(crate) client: Arc<Client>,
    /// Something about the server's certificate that does not stop the connection.
    pub(crate) warning: Option<String>,
    keep_open: oneshot::Sender<()>,
    ended: oneshot::Receiver<StatusCode>,
}

type Opened = Result<(Arc<Session>, Option<String>), Fault>;

impl Connection {
    pub(crate) async fn open(settings: &Settings) -> Result<Self, Fault> {
        let (report_open, opened) = oneshot::channel();
        let (report_end, ended) = oneshot::channel();
        let (keep_open, dropped) = oneshot::channel();
        let served = serve(settings.clone(), report_open, dropped);
        tokio::spawn(async move { report_end.send(served.await) });
        let failed = || {
            Fault::new("the OPC UA handshake failed within the gateway", "Report this as a bug.")
        };
        let (session, warning) = opened.await.map_err(|_| failed())??;
        let client = Client::new(session, settings.timeout).await.map_err(faults::lost)?;
        Ok(Self { client: Arc::new(client), warning, keep_open, ended })
    }

    /// Resolves when the connection fails.
    pub(crate) async fn lost(&mut self) -> Fault {
        faults::lost((&mut self.ended).await.unwrap_or(StatusCode::BadInternalError))
    }

    /// Frees the server's session, and waits briefly for that to be done.
    pub(crate) async fn close(self) {
        drop(self.keep_open);
        if !self.ended.is_terminated() {
            let _ = self.ended.await;
        }
    }
}

async fn serve(
    settings: Settings,
    report_open: oneshot::Sender<Opened>,
    dropped: oneshot::Receiver<()>,
) -> StatusCode {
    let opened = blocking::run(async move { handshake(&settings).await }).await;
    let (session, mut events, warning) = match opened {
        Ok(Ok(opened)) => opened,
        Ok(Err(fault)) => {
            let _ = report_open.send(Err(fault));
            return StatusCode::BadNotConnected;
        }
        Err(_) => return StatusCode::BadInternalError,
    };
    let _ = report_open.send(Ok((session.clone(), warning)));
    let status = tokio::select! {
        _ = dropped => StatusCode::Good,
        ended = until_failure(&mut events) => match ended {
            Some(status) => status,
            None => return StatusCode::BadConnectionClosed,
        },
    };
    let drained = async { while let Some(Ok(_)) = events.next().await {} };
    let closed = async {
        futures_util::future::select(pin!(session.disconnect()), pin!(drained)).await;
    };
    let _ = timeout(CLOSE_TIMEOUT, closed).await;
    status
}

trait Events: Stream<Item = Result<SessionPollResult, StatusCode>> + Unpin {}
impl<T: Stream<Item = Result<SessionPollResult, StatusCode>> + Unpin> Events for T {}

/// Why the session is no longer of use, or `None` if its socket is gone too.
async fn until_failure(events: &mut impl Events) -> Option<StatusCode> {
    loop {
        let event = events.next().await?.ok()?;
        // Silence is judged by whether values arrive, which they may while a read is held up.
        if let SessionPollResult::SessionActivity(SessionActivity::KeepAliveFailed(status)) = event
            && status != StatusCode::BadTimeout
        {
            return Some(status);
        }
    }
}

async fn handshake(
    settings: &Settings,
) -> Result<(Arc<Session>, impl Events + use<>, Option<String>), Fault> {
    // First, so that the certificate can be taken to the control before that is reachable.
    let own = (settings.security != Security::None).then(|| settings.pki.identity()).transpose()?;
    let (mut endpoint, url) = endpoint::choose(&endpoint::discover(settings).await?, settings)?;
    let mut tcp = Tcp::new(&url, settings.carries_writes);
    let server = certificate::leaf(&endpoint.server_certificate);
    let (store, warning) = match (&own, &server) {
        (None, _) => (CertificateStore::new(endpoint::NO_PKI_DIR.as_ref()), None),
        (Some(own), Some(server)) => {
            let policy = SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref());
            tcp.seal = Some(Arc::new(Seal::new(policy, server.clone(), own.files.load()?)));
            admit(server, &endpoint, settings, own)?
        }
        (Some(_), None) => {
            let cause = "the server's certificate is missing or malformed";
            return Err(Fault::refused(cause, "Make a new one on the control."));
        }
    };
    endpoint.server_certificate = server.as_ref().map(X509::as_byte_string).unwrap_or_default();
    let refused = |status| faults::no_session(status, settings, own.as_ref());
    let uri = own.as_ref().map_or("urn:grindgate", |own| &own.application_uri);
    let token = identity_token(&settings.login)?;
    let (session, events) = endpoint::library_client(settings, uri)
        .session_builder()
        .with_connector(tcp)
        .user_identity_token(token)
        .connect_to_endpoint_directly(endpoint)
        .and_then(|builder| builder.build(Arc::new(RwLock::new(store))))
        .map_err(|error| refused(error.status()))?;
    session.disable_reconnects();
    let mut events = Box::pin(events.enter());
    let activated = async {
        while let Some(event) = events.next().await {
            if let SessionPollResult::Reconnected(_) = event? {
                return Ok(());
            }
        }
        Err(StatusCode::BadConnectionClosed)
    };
    let activated = timeout(endpoint::handshake_timeout(settings), activated).await;
    activated.unwrap_or(Err(StatusCode::BadTimeout)).map_err(refused)?;
    Ok((session, events, warning))
}

fn admit(
    server: &X509,
    endpoint: &EndpointDescription,
    settings: &Settings,
    own: &Identity,
) -> Result<(CertificateStore, Option<String>), Fault> {
    let chain = certificate::chain(endpoint.server_certificate.as_ref());
    let (store, trust) = settings.pki.admit(server, chain.get(1..).unwrap_or_default(), own)?;
    let bits = server.key_length().unwrap_or(0);
    if !(2048..=4096).contains(&bits) {
        return Err(Fault::refused(
            "the server's certificate does not hold an RSA key of 2048 to 4096 bits",
            "Make a new one on the control.",
        ));
    }
    let host = settings.url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let hosts = certificate::hosts(server);
    // An authority vouches for every machine in the plant, and only the name tells them apart.
    let must_name = settings.check_host_name.unwrap_or(matches!(trust, Trust::Authority { .. }));
    if must_name && !hosts.iter().any(|named| named.eq_ignore_ascii_case(host)) {
        let named = faults::printable(&hosts.join(", "));
        return Err(Fault::refused(
            format!("the server's certificate does not name the host {host}, but [{named}]"),
            "Use one of those in `endpoint`, or set `check_host_name: false`.",
        ));
    }
    if let Trust::Authority { warning } = trust {
        return Ok((store, warning));
    }
    // This very certificate is trusted, and a date passing is no reason to lose a night's parts.
    let warning = server.is_time_valid(&DateTime::now().as_chrono()).err().map(|_| {
        let valid = certificate::validity(server);
        format!("the server's certificate is valid only {valid}. Renew it, or check the clocks.")
    });
    Ok((store, warning))
}

fn identity_token(login: &Login) -> Result<IdentityToken, Fault> {
    Ok(match login {
        Login::Anonymous => IdentityToken::Anonymous,
        Login::Password { user, password } => IdentityToken::new_user_name(user, password.expose()),
        Login::Certificate(files) => {
            let (certificate, key) = files.load()?;
            IdentityToken::new_x509(certificate, key)
        }
    })
}
