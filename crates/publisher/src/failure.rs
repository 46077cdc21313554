//! Why a connection ended, in words that say what to do.

use rumqttc::{ClientError, ConnectReturnCode, ConnectionError, StateError, TlsError};

use crate::tls;

/// Why a link ended or could not be made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    /// With what to do about it.
    pub(crate) cause: String,
    /// The broker turned us down, so trying again soon would only fill its log.
    pub(crate) is_refusal: bool,
    /// It failed before a CONNECT packet can have been sent.
    pub(crate) is_before_connect: bool,
}

impl Failure {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), is_refusal: false, is_before_connect: false }
    }
}

impl From<ClientError> for Failure {
    fn from(_: ClientError) -> Self {
        Self::new(
            "the connection stopped taking messages. Check the network and the broker's load.",
        )
    }
}

impl From<ConnectionError> for Failure {
    fn from(error: ConnectionError) -> Self {
        use ConnectReturnCode::{BadClientId, BadUserNamePassword, NotAuthorized};
        let io_error = match &error {
            ConnectionError::Tls(TlsError::Io(error))
            | ConnectionError::MqttState(
                StateError::Io(error) | StateError::Deserialization(rumqttc::Error::Io(error)),
            ) => Some(error),
            _ => None,
        };
        let tls_error = io_error.and_then(|error| error.get_ref()?.downcast_ref::<rustls::Error>());
        let cause = match (&error, tls_error) {
            (_, Some(error)) => tls::explain(error),
            (ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized), _) => {
                "the broker refused the log-in. Check `mqtt.username` and `mqtt.password`.".into()
            }
            (ConnectionError::ConnectionRefused(BadClientId), _) => {
                "the broker refused the client id. Set `mqtt.client_id`.".into()
            }
            (ConnectionError::ConnectionRefused(code), _) => {
                format!("the broker refused the connection ({code:?}). See its log.")
            }
            (ConnectionError::Io(error), _) => {
                format!(
                    "cannot connect: {error}. Check `mqtt.url`, and that the broker is running."
                )
            }
            (ConnectionError::Tls(error), _) => {
                format!("TLS failed: {error}. Check that this port of the broker speaks TLS.")
            }
            (
                ConnectionError::NetworkTimeout
                | ConnectionError::FlushTimeout
                | ConnectionError::MqttState(StateError::AwaitPingResp),
                _,
            ) => SILENT.into(),
            _ => format!(
                "the connection ended ({}). If this repeats, check that no other gateway has this \
                 id, and that the port does not need `mqtts://` or a client certificate.",
                io_error.map_or_else(|| error.to_string(), ToString::to_string)
            ),
        };
        Self {
            cause,
            is_refusal: tls_error.is_some() || is_rejection(&error),
            is_before_connect: matches!(error, ConnectionError::Io(_) | ConnectionError::Tls(_)),
        }
    }
}

pub(crate) const SILENT: &str =
    "the broker does not answer. Check the network and the broker's load.";

fn is_rejection(error: &ConnectionError) -> bool {
    let unavailable = ConnectReturnCode::ServiceUnavailable;
    matches!(error, ConnectionError::ConnectionRefused(code) if *code != unavailable)
}
