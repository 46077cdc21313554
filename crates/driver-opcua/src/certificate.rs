//! Makes and reads X.509 certificates and their keys.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use grindgate_driver::Fault;
use opcua::crypto::{CertificateStore, PrivateKey, X509, X509Data};

/// A gateway runs for years unattended, and each renewal needs a visit to every control.
const LIFETIME_DAYS: u32 = 20 * 365;

#[derive(Clone, Debug)]
pub(crate) struct KeyFiles {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

impl KeyFiles {
    pub(crate) fn load(&self) -> Result<(X509, PrivateKey), Fault> {
        let unreadable = |path: &Path, fix| {
            let why = File::open(path).err().map_or("wrong format".into(), |e| e.to_string());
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

/// The first URI among a certificate's subject alternative names (RFC 5280, 4.2.1.6), which the
/// library has no way to read.
pub(crate) fn application_uri(certificate: &X509) -> Option<String> {
    const EXTENSION_ID: [u8; 5] = [0x06, 0x03, 0x55, 0x1D, 0x11];
    const OCTET_STRING: u8 = 0x04;
    const SEQUENCE: u8 = 0x30;
    const URI: u8 = 0x86;
    let der = certificate.as_byte_string();
    let extension = der.as_ref().get(find(der.as_ref(), &EXTENSION_ID)?..)?;
    let names = content(content(extension, OCTET_STRING)?, SEQUENCE)?;
    String::from_utf8(content(names, URI)?.to_vec()).ok()
}

/// The content of the first DER element with this tag, among those that follow one another.
fn content(mut der: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        let (tag, length, rest) = match *der {
            [tag, length @ ..=0x7F, ref rest @ ..] => (tag, length.into(), rest),
            [tag, 0x81, length, ref rest @ ..] => (tag, length.into(), rest),
            [tag, 0x82, high, low, ref rest @ ..] => (tag, u16::from_be_bytes([high, low]), rest),
            _ => return None,
        };
        let (found, after) = rest.split_at_checked(length.into())?;
        if tag == wanted {
            return Some(found);
        }
        der = after;
    }
}
