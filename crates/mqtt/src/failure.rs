//! Why a connection ended, in words that say what to do.

use std::fmt;

use rumqttc::{ClientError, ConnectReturnCode, ConnectionError, StateError, TlsError};
use rustls::CertificateError;

const CHECK_LOAD: &str = "Check the network and the broker's load.";
const CHECK_PORT: &str = "Check that this port of the broker speaks TLS.";

/// Why a connection ended or could not be made. It never holds a secret.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Failure {
    /// Without a full stop.
    pub cause: String,
    /// As a sentence.
    pub fix: String,
    /// The broker turned us down, so trying again soon would only fill its log.
    pub is_refusal: bool,
    /// The broker says that this client may not do what it asked.
    pub is_unauthorised: bool,
    /// The broker closed the connection and gave no reason.
    pub is_hang_up: bool,
    /// It failed before a CONNECT packet can have been sent.
    pub is_before_connect: bool,
}

impl Failure {
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into(), ..Self::default() }
    }

    /// One that only a person can mend.
    pub fn refusal(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { is_refusal: true, ..Self::new(cause, fix) }
    }

    pub fn silent() -> Self {
        Self::new("the broker does not answer", CHECK_LOAD)
    }

    /// `section` goes in front of each key that is named.
    pub(crate) fn of(error: &ConnectionError, section: &str) -> Self {
        let io_error = match error {
            ConnectionError::Tls(TlsError::Io(error))
            | ConnectionError::MqttState(
                StateError::Io(error) | StateError::Deserialization(rumqttc::Error::Io(error)),
            ) => Some(error),
            _ => None,
        };
        let tls_error = io_error.and_then(|error| error.get_ref()?.downcast_ref::<rustls::Error>());
        let failure = match (error, tls_error) {
            (_, Some(error)) => {
                Self::refusal(format!("TLS failed: {error}"), tls_fix(error, section))
            }
            (ConnectionError::ConnectionRefused(code), _) => Self::of_code(*code, section),
            (ConnectionError::Io(error), _) => Self::new(
                format!("cannot connect: {error}"),
                format!("Check `{section}url`, and that the broker is running."),
            ),
            (ConnectionError::Tls(error), _) => {
                Self::new(format!("TLS failed: {error}"), CHECK_PORT)
            }
            (
                ConnectionError::NetworkTimeout
                | ConnectionError::FlushTimeout
                | ConnectionError::MqttState(StateError::AwaitPingResp),
                _,
            ) => Self::silent(),
            (
                ConnectionError::MqttState(StateError::Deserialization(
                    rumqttc::Error::PayloadSizeLimitExceeded(bytes),
                )),
                _,
            ) => Self::new(
                format!("the broker sent a message of {bytes} bytes, which is too large"),
                "Have its sender keep messages under 4 MiB.",
            ),
            _ => {
                let how = io_error.map_or_else(|| error.to_string(), ToString::to_string);
                let fix = "If this repeats, check that no other client has this id, and that the \
                           port does not need `mqtts://` or a client certificate.";
                Self { is_hang_up: true, ..Self::new(format!("the connection ended ({how})"), fix) }
            }
        };
        let is_before_connect = matches!(error, ConnectionError::Io(_) | ConnectionError::Tls(_));
        Self { is_before_connect, ..failure }
    }

    fn of_code(code: ConnectReturnCode, section: &str) -> Self {
        use ConnectReturnCode::*;
        let failure = match code {
            BadUserNamePassword | NotAuthorized => Self::new(
                "the broker refused the log-in",
                format!("Check `{section}username` and `{section}password`."),
            ),
            BadClientId => {
                Self::new("the broker refused the client id", format!("Set `{section}client_id`."))
            }
            _ => Self::new(format!("the broker refused the connection ({code:?})"), "See its log."),
        };
        let (is_refusal, is_unauthorised) = (code != ServiceUnavailable, code == NotAuthorized);
        Self { is_refusal, is_unauthorised, ..failure }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}. {}", self.cause, self.fix)
    }
}

impl From<ClientError> for Failure {
    /// The library drops its queue of requests when the connection ends.
    fn from(_: ClientError) -> Self {
        let failure = Self::new("the connection stopped taking messages", CHECK_LOAD);
        Self { is_hang_up: true, ..failure }
    }
}

fn tls_fix(error: &rustls::Error, section: &str) -> String {
    use CertificateError::*;
    use rustls::Error::{AlertReceived, InvalidCertificate};
    match error {
        InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => format!(
            "Use a host in `{section}url` that is among the certificate's subject alternative names."
        ),
        InvalidCertificate(
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. },
        ) => "Check this box's clock, and renew the broker's certificate if that is right.".into(),
        InvalidCertificate(UnknownIssuer | BadSignature) => format!(
            "Set `{section}tls.ca_file` to the certificate of the CA that signed the broker's."
        ),
        InvalidCertificate(_) => {
            "The broker needs an X.509 version 3 certificate that is not itself a CA's.".into()
        }
        AlertReceived(_) => format!(
            "The broker may want a client certificate that it trusts: see `{section}tls.cert_file`."
        ),
        _ => CHECK_PORT.into(),
    }
}
