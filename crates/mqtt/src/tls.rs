//! TLS settings from PEM files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use grindgate_driver::ConfigProblem;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use schemars::JsonSchema;
use serde::Deserialize;

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

/// PEM files. They are read again for every connection, so renewing them needs no restart.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TlsConfig {
    /// The authorities that may sign the broker's certificate. The system's, unless set.
    pub ca_file: Option<PathBuf>,
    /// The gateway's certificate chain, for mutual TLS.
    pub cert_file: Option<PathBuf>,
    /// The unencrypted private key of `cert_file`.
    pub key_file: Option<PathBuf>,
}

impl TlsConfig {
    pub(crate) fn relative_to(self, base_dir: &Path) -> Self {
        let resolve = |path: Option<PathBuf>| path.map(|path| base_dir.join(path));
        Self {
            ca_file: resolve(self.ca_file),
            cert_file: resolve(self.cert_file),
            key_file: resolve(self.key_file),
        }
    }

    /// Reads the files, for a connection to `host`.
    pub(crate) fn load(&self, host: &str) -> Result<ClientConfig, Vec<ConfigProblem>> {
        if ServerName::try_from(host).is_err() {
            let fix = "Use the name or address that the broker's certificate carries.";
            return Err(vec![ConfigProblem::key("url", "no certificate can name this host", fix)]);
        }
        let (roots, identity) = match (self.roots(), self.identity()) {
            (Ok(roots), Ok(identity)) => (roots, identity),
            (roots, identity) => {
                return Err(roots.err().into_iter().chain(identity.err()).collect());
            }
        };
        #[allow(
            deprecated,
            reason = "it lacks only post-quantum key exchange, and builds anywhere"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring supports the default protocol versions")
            .with_root_certificates(roots);
        let Some((chain, key)) = identity else { return Ok(builder.with_no_client_auth()) };
        builder.with_client_auth_cert(chain, key).map_err(|error| {
            let cause = format!("the key and `cert_file` cannot be used together: {error}");
            let fix = "Give an X.509 version 3 certificate and its own RSA, ECDSA or Ed25519 key.";
            vec![ConfigProblem::key("tls.key_file", cause, fix)]
        })
    }

    fn roots(&self) -> Result<RootCertStore, ConfigProblem> {
        let (certificates, cause) = match &self.ca_file {
            Some(path) => (certificates("tls.ca_file", path)?, "it holds no usable certificate"),
            None => (rustls_native_certs::load_native_certs().certs, "the system has no CA roots"),
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        if roots.is_empty() {
            let fix = "Set `tls.ca_file` to the certificate of the CA that signed the broker's.";
            return Err(ConfigProblem::key("tls.ca_file", cause, fix));
        }
        Ok(roots)
    }

    fn identity(&self) -> Result<Option<Identity>, ConfigProblem> {
        let lone = |key| {
            let cause = "mutual TLS needs both `cert_file` and `key_file`";
            Err(ConfigProblem::key(key, cause, "Add it, or remove the other."))
        };
        match (&self.cert_file, &self.key_file) {
            (None, None) => Ok(None),
            (Some(_), None) => lone("tls.key_file"),
            (None, Some(_)) => lone("tls.cert_file"),
            (Some(chain), Some(key)) => {
                let chain = certificates("tls.cert_file", chain)?;
                let what = "an unencrypted private key";
                let unreadable = |error| unreadable("tls.key_file", key, what, &error);
                Ok(Some((chain, PrivateKeyDer::from_pem_file(key).map_err(unreadable)?)))
            }
        }
    }
}

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, ConfigProblem> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(|error| unreadable(key, path, "a certificate", &error))
}

fn unreadable(key: &str, path: &Path, what: &str, error: &pem::Error) -> ConfigProblem {
    // The parser's own messages may quote the file, which can be a private key.
    let cause = match error {
        pem::Error::Io(error) => format!("cannot read {}: {error}", path.display()),
        _ => format!("{} does not hold {what} in PEM form", path.display()),
    };
    ConfigProblem::key(key, cause, format!("Give a readable PEM file with {what}."))
}
