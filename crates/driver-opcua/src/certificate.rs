//! Makes and reads X.509 certificates and their keys.

use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use grindgate_driver::Fault;
use opcua::crypto::{CertificateStore, PrivateKey, X509, X509Data};
use opcua::types::ByteString;
use x509_cert::Certificate;
use x509_cert::der::{Decode, Reader, SliceReader};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

/// A gateway runs for years unattended, and each renewal needs a visit to every control.
const LIFETIME_DAYS: u32 = 20 * 365;
/// A plant has two or three levels of authority.
const LONGEST_CHAIN: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct KeyFiles {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

impl KeyFiles {
    pub(crate) fn load(&self) -> Result<(X509, PrivateKey), Fault> {
        let unreadable = |path: &Path, fix| {
            let (why, fix) = match File::open(path) {
                Ok(_) => ("wrong format".into(), fix),
                Err(error) => {
                    (error.to_string(), "Check the path, and that this user may read it.")
                }
            };
            Fault::refused(format!("cannot read {} ({why})", path.display()), fix)
        };
        let certificate = CertificateStore::read_cert(&self.certificate).map_err(|_| {
            unreadable(&self.certificate, "Give one X.509 certificate, in a .der or .pem file.")
        })?;
        let key = CertificateStore::read_pkey(&self.key)
            .map_err(|_| unreadable(&self.key, "Give an RSA key as PEM, without a passphrase."))?;
        // The public key stands in the certificate exactly as it is encoded here.
        let public = key.public_key_to_info().map(|info| info.subject_public_key).ok();
        let der = certificate.as_byte_string();
        if public.is_none_or(|public| find(der.as_ref(), public.raw_bytes()).is_none()) {
            let (key, certificate) = (self.key.display(), self.certificate.display());
            let cause = format!("{key} is not the key of {certificate}");
            return Err(Fault::refused(cause, "Give the pair that was made together."));
        }
        Ok((certificate, key))
    }
}

/// A self-signed application certificate, and its key as PEM.
pub(crate) fn generate(name: &str) -> io::Result<(X509, String)> {
    let host = opcua::crypto::hostname().unwrap_or_default();
    let host = host.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '.', "");
    let host = if host.is_empty() { "localhost" } else { &host };
    let mut data = X509Data {
        key_size: 2048,
        common_name: name.into(),
        organization: name.into(),
        organizational_unit: host.into(),
        country: String::new(),
        state: String::new(),
        alt_host_names: Vec::new().into(),
        certificate_duration_days: LIFETIME_DAYS,
    };
    data.alt_host_names.add_uri(&format!("urn:{host}:{name}"));
    data.alt_host_names.add_dns(host);
    let (certificate, key) = X509::cert_and_pkey(&data).map_err(io::Error::other)?;
    let der = key.to_der().map_err(io::Error::other)?;
    let pem = der.to_pem("PRIVATE KEY", Default::default()).map_err(io::Error::other)?;
    Ok((certificate, pem.to_string()))
}

pub(crate) fn thumbprint(certificate: &X509) -> String {
    certificate.thumbprint().as_hex_string()
}

pub(crate) fn validity(certificate: &X509) -> String {
    match (certificate.not_before(), certificate.not_after()) {
        (Ok(from), Ok(until)) => format!("between {from} and {until}"),
        _ => "for an unknown time".into(),
    }
}

fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len().max(1)).position(|window| window == wanted)
}

/// The certificates that a server sends as its own: that one, then any issuers' (Part 6, 6.2.6).
pub(crate) fn chain(mut bytes: &[u8]) -> Vec<&[u8]> {
    let next = || {
        let length = SliceReader::new(bytes).ok()?.tlv_bytes().ok()?.len();
        bytes.split_off(..length)
    };
    std::iter::from_fn(next).take(LONGEST_CHAIN).collect()
}

/// The sender's own certificate, without its issuers'.
pub(crate) fn leaf(sent: &ByteString) -> Option<X509> {
    X509::from_der(chain(sent.as_ref()).first()?).ok()
}

fn alternative_names(certificate: &X509) -> Vec<GeneralName> {
    let parsed = Certificate::from_der(certificate.as_byte_string().as_ref()).ok();
    let names = parsed.and_then(|parsed| parsed.tbs_certificate.get::<SubjectAltName>().ok()?);
    names.map(|(_, names)| names.0).unwrap_or_default()
}

/// The first URI among its alternative names.
pub(crate) fn application_uri(certificate: &X509) -> Option<String> {
    alternative_names(certificate).into_iter().find_map(|name| match name {
        GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
        _ => None,
    })
}

/// The host names and addresses among its alternative names, wherever they stand. The library's own
/// check skips the first.
pub(crate) fn hosts(certificate: &X509) -> Vec<String> {
    let host = |name| match name {
        GeneralName::DnsName(name) => Some(name.to_string()),
        GeneralName::IpAddress(bytes) => {
            let v4 = <[u8; 4]>::try_from(bytes.as_bytes()).map(IpAddr::from);
            let address = v4.or_else(|_| <[u8; 16]>::try_from(bytes.as_bytes()).map(IpAddr::from));
            Some(address.ok()?.to_string())
        }
        _ => None,
    };
    alternative_names(certificate).into_iter().filter_map(host).collect()
}
