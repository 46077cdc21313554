//! Where a device is, and how the way to it is opened.

use std::io::ErrorKind;
use std::time::Duration;

use grindgate_driver::Fault;
use grindgate_driver::serial::SerialDevice;
use grindgate_driver::tcp::connect;
use tokio::time::timeout;
use tokio_modbus::client::{Context, rtu, tcp};
use tokio_serial::{ClearBuffer, SerialPort, SerialPortBuilder};

const CONNECT: Duration = Duration::from_secs(3);

pub(crate) enum Endpoint {
    Tcp { server: String, rtu_frames: bool, carries_writes: bool },
    Serial { device: SerialDevice, settings: SerialPortBuilder, frame_gap: Duration },
}

impl Endpoint {
    /// Whether each answer names its request, as Modbus TCP's do and RTU's do not.
    pub(crate) fn numbers_requests(&self) -> bool {
        matches!(self, Self::Tcp { rtu_frames: false, .. })
    }

    pub(crate) fn name(&self) -> String {
        match self {
            Self::Tcp { server, .. } => server.clone(),
            Self::Serial { device, .. } => device.path().display().to_string(),
        }
    }

    pub(crate) async fn open(&mut self) -> Result<Context, Fault> {
        match self {
            Self::Tcp { server, rtu_frames, carries_writes } => {
                let connected = timeout(CONNECT, connect(server.as_str(), *carries_writes)).await;
                let stream =
                    connected.unwrap_or(Err(ErrorKind::TimedOut.into())).map_err(|error| {
                        let fix =
                            "Check `endpoint`, and that the device is on with Modbus enabled.";
                        Fault::new(format!("cannot connect to {server}: {error}"), fix)
                    })?;
                Ok(if *rtu_frames { rtu::attach(stream) } else { tcp::attach(stream) })
            }
            Self::Serial { device, settings, .. } => {
                let port = device.open(settings.clone())?;
                port.clear(ClearBuffer::All).map_err(|_| self.lost())?;
                Ok(rtu::attach(port))
            }
        }
    }

    pub(crate) fn lost(&self) -> Fault {
        let (what, fix) = match self {
            Self::Tcp { .. } => (
                "closed the connection",
                "If this repeats, check how many Modbus clients the device allows.",
            ),
            Self::Serial { .. } => (
                "was unplugged or has failed",
                "Check its cable; the port is reopened when it returns.",
            ),
        };
        Fault::new(format!("{} {what}", self.name()), fix)
    }
}
