//! The folder that holds the gateway's certificate and those it trusts. All of it blocks.
//!
//! Trust is in one exact certificate or in an authority, and is never given automatically.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use grindgate_driver::Fault;
use grindgate_files::{LockedOut, Need, create_dir_all, create_new};
use opcua::crypto::{CertificateStore, X509, X509Data};
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;

use crate::authority::{Authorities, Verdict};
use crate::certificate::{KeyFiles, application_uri, generate, thumbprint, validity};

/// A server that makes a new certificate at each start must not fill the disk.
const MOST_REJECTED: usize = 16;
/// The folders that the user fills.
const TRUST_FOLDERS: [&str; 3] = ["trusted", "issuers", "crl"];
/// The library would make these itself, and leave them to root.
const LIBRARY_FOLDERS: [&str; 2] = [".library/trusted", ".library/rejected"];
const OWN_CERTIFICATE: &str = "own/grindgate.der";
const OWN_KEY: &str = "own/key.pem";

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

/// Why a server's certificate is accepted.
pub(crate) enum Trust {
    Exact,
    Authority { warning: Option<String> },
}

impl Pki {
    /// Loads the gateway's certificate, making it if there is none. One that exists is never
    /// replaced, since servers trust it by its thumbprint.
    pub(crate) fn identity(&self) -> Result<Identity, Fault> {
        let files = match &self.own {
            Some(files) => files.clone(),
            None => self.generated().map_err(|error| self.unwritable(&error))?,
        };
        let (certificate, _) = files.load().map_err(|fault| {
            let locked_out = match &self.own {
                Some(own) => [&own.certificate, &own.key]
                    .into_iter()
                    .find_map(|file| LockedOut::find(file, None::<&Path>, Need::Read)),
                None => LockedOut::find(&self.dir, [OWN_CERTIFICATE, OWN_KEY], Need::Read),
            };
            locked_out.map_or(fault, refusal)
        })?;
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
        let files =
            KeyFiles { certificate: self.dir.join(OWN_CERTIFICATE), key: self.dir.join(OWN_KEY) };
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
    /// accepts it. `issuers` are the certificates that the server sent after its own.
    pub(crate) fn admit(
        &self,
        server: &X509,
        issuers: &[&[u8]],
        own: &Identity,
    ) -> Result<(CertificateStore, Trust), Fault> {
        let _lock = self.lock().map_err(|error| self.unwritable(&error))?;
        let trust = self
            .check_trust(server, issuers, own)
            .map_err(|fault| self.unreadable_trust().unwrap_or(fault))?;
        // The library goes by file names of its own making. It also refuses a session with any
        // certificate but the one checked here, so what is left in its folder grants nothing.
        let library = self.dir.join(".library");
        let unwritable = |error| self.unwritable(&error);
        for folder in LIBRARY_FOLDERS {
            create_dir_all(&self.dir.join(folder)).map_err(unwritable)?;
        }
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
        Ok((store, trust))
    }

    fn check_trust(
        &self,
        server: &X509,
        issuers: &[&[u8]],
        own: &Identity,
    ) -> Result<Trust, Fault> {
        let offered = thumbprint(server);
        let trusted = self.dir.join("trusted");
        if let Some(pinned) = &self.pinned {
            return if *pinned == offered {
                Ok(Trust::Exact)
            } else {
                Err(Fault::refused(
                    format!("the server's certificate has thumbprint {offered}, not {pinned}"),
                    "If the control shows the new one, put it in `server_thumbprint`.",
                ))
            };
        }
        let (der, lists) = (server.as_byte_string(), self.dir.join("crl"));
        let mut authorities = Authorities {
            trusted: items_in(&trusted),
            issuers: items_in(&self.dir.join("issuers")),
            revocation_lists: items_in(&lists),
        };
        authorities.issuers.extend(issuers.iter().map(|der| CertificateDer::from(der.to_vec())));
        let is_listed = authorities.trusted.iter().any(|listed| **listed == *der.as_ref());
        let (why, other_fix) = match authorities.judge(der.as_ref()) {
            Verdict::Revoked => {
                return Err(Fault::refused(
                    format!(
                        "the server's certificate, thumbprint {offered}, or its issuer's, is revoked"
                    ),
                    "Have a new one issued for the control.",
                ));
            }
            _ if is_listed => return Ok(Trust::Exact),
            Verdict::Sound { lists_are_current } => {
                let warning = (!lists_are_current).then(|| {
                    format!("a revocation list in {} is out of date. Renew it.", lists.display())
                });
                return Ok(Trust::Authority { warning });
            }
            Verdict::SelfSigned => Default::default(),
            Verdict::UnknownIssuer(name) => (
                format!(", which `{name}` issued"),
                format!(
                    " To trust that authority, put its certificate there, and its revocation list \
                     into {}.",
                    lists.display()
                ),
            ),
            Verdict::NoList => (
                ": an authority above it has no revocation list that can be used".into(),
                format!(" Or put each authority's list into {}.", lists.display()),
            ),
            Verdict::Unsound(why) => (format!(": {why}"), String::new()),
        };
        let rejected = self.reject(server).map_err(|error| self.unwritable(&error))?;
        Err(Fault::refused(
            format!(
                "the gateway does not trust the server's certificate, thumbprint {offered}{why}"
            ),
            format!(
                "If the control shows the same thumbprint, set `server_thumbprint` to it, or move \
                 {} into {}.{other_fix} The server in turn must trust the gateway's, {}.",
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
        for folder in TRUST_FOLDERS {
            create_dir_all(&self.dir.join(folder))?;
        }
        let dir = File::open(&self.dir)?;
        dir.lock()?;
        Ok(dir)
    }

    /// A file that was put there with `sudo` may be the very one that would grant trust.
    fn unreadable_trust(&self) -> Option<Fault> {
        let dir = std::path::absolute(&self.dir).ok()?;
        let folders = TRUST_FOLDERS.map(|folder| dir.join(folder));
        let files: Vec<_> = folders.iter().flat_map(|folder| files_in(folder)).collect();
        LockedOut::find(&dir, folders.iter().chain(&files), Need::Read).map(refusal)
    }

    fn unwritable(&self, error: &io::Error) -> Fault {
        let written = ["own", OWN_KEY, "rejected", ".library"].into_iter().chain(LIBRARY_FOLDERS);
        if error.kind() == io::ErrorKind::PermissionDenied
            && let Some(locked_out) = LockedOut::find(&self.dir, written, Need::ReadAndWrite)
        {
            return refusal(locked_out);
        }
        Fault::refused(
            format!("cannot keep certificates in {} ({error})", self.dir.display()),
            "Make the folder writable, or set `pki_dir`.",
        )
    }
}

fn refusal(locked_out: LockedOut) -> Fault {
    Fault::refused(locked_out.cause, locked_out.fix)
}

fn files_in(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| path.is_file()).collect()
}

/// What the folder's files hold: any number of items as PEM, or one as DER.
fn items_in<T: PemObject + From<Vec<u8>>>(dir: &Path) -> Vec<T> {
    let items = |bytes: Vec<u8>| {
        let items: Vec<T> = T::pem_slice_iter(&bytes).map_while(Result::ok).collect();
        if items.is_empty() { vec![bytes.into()] } else { items }
    };
    files_in(dir).iter().filter_map(|path| fs::read(path).ok()).flat_map(items).collect()
}

/// The file appears whole or not at all, and never has wider permissions than `mode`.
fn write_whole(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    path.parent().map(create_dir_all).transpose()?;
    let partial = path.with_extension("partial");
    // A leftover would keep its old permissions; `create_new` fails if it is still there.
    let _ = fs::remove_file(&partial);
    let mut file = create_new(&partial, mode)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(partial, path)
}
