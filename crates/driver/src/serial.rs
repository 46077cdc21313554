//! Opens a serial device, and finds it again when it comes back under another name.

use std::io;
use std::path::{Path, PathBuf};

use tokio_serial::{ErrorKind, SerialPortBuilder, SerialStream};

use crate::Fault;

/// A serial device, known by its configured path until it has answered, and then by its identity.
///
/// Linux numbers USB adapters in the order that they appear, so after an unplug `/dev/ttyACM0` may
/// be another machine's. The links in `/dev/serial/by-id` follow the adapter itself.
#[derive(Clone, Debug)]
pub struct SerialDevice {
    configured: PathBuf,
    /// What was last opened, with links resolved.
    opened: PathBuf,
    own_link: Option<PathBuf>,
    /// The links of the adapters that were plugged in beside this one.
    other_links: Vec<PathBuf>,
}

impl SerialDevice {
    pub fn new(path: PathBuf) -> Self {
        Self { opened: path.clone(), configured: path, own_link: None, other_links: Vec::new() }
    }

    /// The configured path, for messages.
    pub fn path(&self) -> &Path {
        &self.configured
    }

    /// Opens it for this process alone. The path in `settings` is ignored.
    pub fn open(&mut self, settings: SerialPortBuilder) -> Result<SerialStream, Fault> {
        self.opened = self.locate().map_err(|error| self.fault(&error.into()))?;
        let settings = settings.path(self.opened.to_string_lossy());
        let mut port = SerialStream::open(&settings).map_err(|error| self.fault(&error))?;
        // A pty keeps the kernel's exclusive flag after its user is killed, and could never be
        // opened again. The file lock that remains still keeps a second gateway out.
        if self.opened.starts_with("/dev/pts") {
            port.set_exclusive(false).map_err(|error| self.fault(&error))?;
        }
        Ok(port)
    }

    /// Notes that the device last opened has answered as the right one would.
    pub fn remember(&mut self) {
        let (own, others): (Vec<_>, _) =
            self.links().into_iter().partition(|link| leads_to(link, &self.opened));
        self.own_link = own.into_iter().next();
        self.other_links = others;
    }

    fn locate(&self) -> io::Result<PathBuf> {
        let Some(own_link) = &self.own_link else { return self.configured.canonicalize() };
        own_link.canonicalize().or_else(|absent| {
            // A spare may take its place, but a neighbour that inherited the name may not.
            let device = self.configured.canonicalize()?;
            let is_spare =
                |link: &PathBuf| leads_to(link, &device) && !self.other_links.contains(link);
            if self.links().iter().any(is_spare) { Ok(device) } else { Err(absent) }
        })
    }

    fn links(&self) -> Vec<PathBuf> {
        let folder = self.configured.with_file_name("serial").join("by-id");
        folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect()
    }

    fn fault(&self, error: &tokio_serial::Error) -> Fault {
        let fix = match error.kind {
            ErrorKind::Io(io::ErrorKind::NotFound) => {
                "Plug the device in, or correct the path: `ls /dev/serial/by-id` lists the devices."
            }
            ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
                "Add the gateway's user to the group that owns the device, usually `dialout`."
            }
            ErrorKind::NoDevice => {
                "Stop the other program that has it open, such as a second gateway or ModemManager."
            }
            _ => "Check that the path is a serial device, and that it supports these settings.",
        };
        Fault::new(format!("cannot open {}: {error}", self.configured.display()), fix)
    }
}

fn leads_to(link: &Path, device: &Path) -> bool {
    link.canonicalize().is_ok_and(|target| target == device)
}
