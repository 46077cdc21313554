//! The folder that holds the gateway's certificate and those it trusts. All of it blocks.
//!
//! Trust is in one exact certificate, never in an issuer, and is never given automatically.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use grindgate_driver::Fault;
use opcua::crypto::{CertificateStore, X509, X509Data};

use crate::certificate::{KeyFiles, application_uri, generate, thumbprint, validity};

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

/// The gateway as servers know it.
pub(crate) struct Identity {
    pub(crate) files: KeyFiles,
    pub(crate) thumbprint: String,
    /// Servers refuse a session whose application URI is not the certificate's.
    pub(crate) application_uri: String,
    pub(crate) validity: String,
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
        let application_uri = application_uri(&certificate).ok_or_else(|| {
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
