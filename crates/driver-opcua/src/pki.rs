//! The gateway's own certificate, and which server certificates it trusts. All of it blocks.
//!
//! Trust is in one exact certificate, never in an issuer, and is never given automatically.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use grindgate_driver::Fault;
use opcua::crypto::{CertificateStore, PrivateKey, X509, X509Data};

/// A gateway runs for years unattended, and each renewal needs a visit to every control.
const LIFETIME_DAYS: u32 = 20 * 365;
/// A server that makes a new certificate at each start must not fill the disk.
const MOST_REJECTED: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Pki {
    pub(crate) dir: PathBuf,
    /// The user's own files, in place of generated ones.
    pub(crate) own: Option<KeyFiles>,
    /// A thumbprint in lower case. It replaces the `trusted` folder.
    pub(crate) pinned: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct KeyFiles {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

/// The gateway as servers know it.
pub(crate) struct Identity {
    pub(crate) files: KeyFiles,
    pub(crate) thumbprint: String,
    /// Servers refuse a session whose application URI is not the certificate's.
    pub(crate) application_uri: String,
    pub(crate) validity: String,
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

impl Pki {
    /// Loads the gateway's certificate, making it if there is none. One that exists is never
    /// replaced, since servers trust it by its thumbprint.
    pub(crate) fn identity(&self) -> Result<Identity, Fault> {
        let files = match &self.own {
            Some(files) => files.clone(),
            None => self.generated().map_err(|error| self.unwritable(&error))?,
        };
        let (certificate, _) = files.load()?;
        let application_uri = application_uri(certificate.as_byte_string().as_ref());
        let application_uri = application_uri.ok_or_else(|| {
            Fault::refused(
                format!("{} names no application URI", files.certificate.display()),
                "Have it issued with a URI among its subject alternative names.",
            )
        })?;
        let (thumbprint, validity) = (thumbprint(&certificate), validity(&certificate));
        Ok(Identity { files, thumbprint, application_uri, validity })
    }

    fn generated(&self) -> io::Result<KeyFiles> {
        let _lock = self.lock()?;
        let own = self.dir.join("own");
        let files = KeyFiles { certificate: own.join("grindgate.der"), key: own.join("key.pem") };
        // The certificate is written last, so a crash in between leaves nothing that counts.
        if !files.certificate.try_exists()? {
            let (certificate, key) = generate("grindgate")?;
            write_whole(&files.key, key.as_bytes(), 0o600)?;
            write_whole(&files.certificate, certificate.as_byte_string().as_ref(), 0o644)?;
            let path = files.certificate.display();
            tracing::info!("made the certificate {path}, thumbprint {}", thumbprint(&certificate));
        } else if fs::metadata(&files.key).is_ok_and(|key| key.permissions().mode() & 0o077 != 0) {
            fs::set_permissions(&files.key, fs::Permissions::from_mode(0o600))?;
        }
        Ok(files)
    }

    /// Checks that the server's certificate is trusted, and gives the library a store that
    /// accepts it.
    pub(crate) fn admit(&self, server: &X509, own: &Identity) -> Result<CertificateStore, Fault> {
        let _lock = self.lock().map_err(|error| self.unwritable(&error))?;
        self.check_trust(server, own)?;
        // The library goes by file names of its own making. It also refuses a session with any
        // certificate but the one checked here, so what is left in its folder grants nothing.
        let library = self.dir.join(".library");
        let unwritable = |error| self.unwritable(&error);
        let absolute = |path| std::path::absolute(path).map_err(unwritable);
        let (mut store, ..) = CertificateStore::new_with_x509_data(
            &library,
            false,
            Some(&absolute(&own.files.certificate)?),
            Some(&absolute(&own.files.key)?),
            None::<X509Data>,
        );
        store.set_skip_verify_certs(true);
        let file = store.trusted_certs_dir().join(CertificateStore::cert_file_name(server));
        if !file.exists() {
            write_whole(&file, server.as_byte_string().as_ref(), 0o644).map_err(unwritable)?;
        }
        Ok(store)
    }

    fn check_trust(&self, server: &X509, own: &Identity) -> Result<(), Fault> {
        let offered = thumbprint(server);
        let trusted = self.dir.join("trusted");
        if let Some(pinned) = &self.pinned {
            return if *pinned == offered {
                Ok(())
            } else {
                Err(Fault::refused(
                    format!("the server's certificate has thumbprint {offered}, not {pinned}"),
                    "If the control shows the new one, put it in `server_thumbprint`.",
                ))
            };
        }
        let is_offered = |path: &PathBuf| {
            let bytes = fs::read(path).unwrap_or_default();
            let stored = X509::from_der(&bytes).or_else(|_| X509::from_pem(&bytes));
            stored.is_ok_and(|stored| stored.as_byte_string() == server.as_byte_string())
        };
        if files_in(&trusted).iter().any(is_offered) {
            return Ok(());
        }
        let rejected = self.reject(server).map_err(|error| self.unwritable(&error))?;
        Err(Fault::refused(
            format!("the gateway does not trust the server's certificate, thumbprint {offered}"),
            format!(
                "If the control shows the same thumbprint, set `server_thumbprint` to it, or move \
                 {} into {}. The server in turn must trust the gateway's, {}.",
                rejected.display(),
                trusted.display(),
                own.thumbprint
            ),
        ))
    }

    fn reject(&self, server: &X509) -> io::Result<PathBuf> {
        let dir = self.dir.join("rejected");
        let file = dir.join(format!("{}.der", thumbprint(server)));
        if !file.exists() {
            let mut older = files_in(&dir);
            older.sort_by_cached_key(|path| fs::metadata(path).and_then(|m| m.modified()).ok());
            older.iter().rev().skip(MOST_REJECTED - 1).try_for_each(fs::remove_file)?;
            write_whole(&file, server.as_byte_string().as_ref(), 0o644)?;
        }
        Ok(file)
    }

    /// Sources, and `browse` beside a running gateway, share the folder.
    fn lock(&self) -> io::Result<File> {
        fs::create_dir_all(self.dir.join("trusted"))?;
        let dir = File::open(&self.dir)?;
        dir.lock()?;
        Ok(dir)
    }

    fn unwritable(&self, error: &io::Error) -> Fault {
        Fault::refused(
            format!("cannot keep certificates in {} ({error})", self.dir.display()),
            "Make the folder writable, or set `pki_dir`.",
        )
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

fn files_in(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| path.is_file()).collect()
}

/// The file appears whole or not at all, and never has wider permissions than `mode`.
fn write_whole(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let partial = path.with_extension("partial");
    // A leftover would keep its old permissions; `create_new` fails if it is still there.
    let _ = fs::remove_file(&partial);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&partial)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(partial, path)
}

fn find(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len().max(1)).position(|window| window == wanted)
}

/// The first URI among a certificate's subject alternative names (RFC 5280, 4.2.1.6), which the
/// library has no way to read.
fn application_uri(der: &[u8]) -> Option<String> {
    const EXTENSION_ID: [u8; 5] = [0x06, 0x03, 0x55, 0x1D, 0x11];
    const OCTET_STRING: u8 = 0x04;
    const SEQUENCE: u8 = 0x30;
    const URI: u8 = 0x86;
    let extension = der.get(find(der, &EXTENSION_ID)?..)?;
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
