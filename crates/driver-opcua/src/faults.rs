//! Turns status codes into what happened and what to do.

use grindgate_driver::Fault;
use opcua::types::StatusCode;

use crate::pki::Identity;
use crate::settings::{Login, Settings};

/// A status without its information bits: the standard's name, or hexadecimal for a vendor's own.
pub(crate) fn status_name(status: StatusCode) -> String {
    let code = StatusCode::from(status.bits() & 0xFFFF_0000);
    match code.validate() {
        Ok(()) => code.sub_code().name().into(),
        Err(_) => format!("0x{:08X}", code.bits()),
    }
}

/// A server's text, made safe for a log line or a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().take(200).map(|c| if c.is_control() { '\u{FFFD}' } else { c }).collect()
}

pub(crate) fn unreachable(settings: &Settings, reason: &str) -> Fault {
    Fault::new(
        format!("cannot reach the OPC UA server at {} ({reason})", settings.url),
        "Check that the server is running, and the host, the port and any firewall.",
    )
}

/// A session that was open has failed.
pub(crate) fn lost(status: StatusCode) -> Fault {
    let name = status_name(status);
    match name.as_str() {
        "BadTimeout" => Fault::new(
            "the OPC UA server stopped answering",
            "Check the control and the network; if it is only slow, raise `timeout_ms`.",
        ),
        "BadTooManySubscriptions" | "BadServiceUnsupported" => Fault::new(
            format!("the OPC UA server refuses a subscription ({name})"),
            "Close another client, or set `mode: poll`.",
        ),
        "BadUserAccessDenied" => Fault::refused(
            "the OPC UA server does not let this user read (BadUserAccessDenied)",
            "Give the user the right to read on the control.",
        ),
        "BadServerHalted" | "BadShutdown" => Fault::new(
            format!("the OPC UA server is not in its running state ({name})"),
            "Start the control; the gateway connects again by itself.",
        ),
        _ => Fault::new(
            format!("the connection to the OPC UA server ended ({name})"),
            "If this repeats, check the control and the network.",
        ),
    }
}

/// `None` in place of the fault of a request that was not answered in time.
pub(crate) fn unless_late<T>(result: Result<T, Fault>) -> Result<Option<T>, Fault> {
    match result {
        Err(fault) if fault == lost(StatusCode::BadTimeout) => Ok(None),
        other => other.map(Some),
    }
}

/// The server told us its endpoints, and then did not grant a session.
pub(crate) fn no_session(status: StatusCode, settings: &Settings, own: Option<&Identity>) -> Fault {
    let name = status_name(status);
    let cause = |what: &str| format!("the OPC UA server at {} {what} ({name})", settings.url);
    let trust = |own: &Identity| {
        format!(
            "On the server, trust the certificate with thumbprint {} (the file {}).",
            own.thumbprint,
            own.files.certificate.display()
        )
    };
    let certificate_refused = cause("refuses the gateway's certificate");
    match (name.as_str(), own) {
        (
            "BadUserAccessDenied"
            | "BadIdentityTokenRejected"
            | "BadIdentityTokenInvalid"
            | "BadUserSignatureInvalid",
            _,
        ) => {
            let (what, fix) = login_refused(&settings.login);
            Fault::refused(cause(&what), fix)
        }
        ("BadTooManySessions", _) => Fault::new(
            cause("has no free session"),
            "Close another client, or let the machines on this control share one source.",
        ),
        ("BadCertificateTimeInvalid", Some(own)) => Fault::refused(
            certificate_refused,
            format!("It is valid {}. Set the server's clock, or renew it.", own.validity),
        ),
        (name, Some(own)) if name.starts_with("BadCertificate") => {
            Fault::refused(certificate_refused, trust(own))
        }
        ("BadSecurityChecksFailed", Some(own)) => Fault::refused(
            certificate_refused,
            format!("{} The server's clock must also read {}.", trust(own), own.validity),
        ),
        ("BadTimeout", _) => unreachable(settings, "no answer"),
        // Some servers hang up on a certificate that they do not know, and give no reason.
        (_, Some(own)) => Fault::new(cause("ended the secure handshake"), trust(own)),
        (_, None) => Fault::new(cause("did not grant a session"), "See the server's own log."),
    }
}

fn login_refused(login: &Login) -> (String, String) {
    match login {
        Login::Anonymous => {
            ("refuses an anonymous log-in".into(), "Set `username` and `password`.".into())
        }
        Login::Password { user, .. } => (
            format!("refuses the user `{user}`"),
            "Check `username` and `password`, and that the user exists on the control.".into(),
        ),
        Login::Certificate(files) => (
            "refuses the user certificate".into(),
            format!("Register {} as a user on the server.", files.certificate.display()),
        ),
    }
}
