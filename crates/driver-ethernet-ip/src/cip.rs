//! CIP's messages: those that open a connection, and Logix's services for tags.

use grindgate_driver::poll::{Cursor, Garbled};

use crate::route::Route;

pub(crate) const MULTIPLE: u8 = 0x0A;
pub(crate) const READ_TAG: u8 = 0x4C;
const WRITE_TAG: u8 = 0x4D;
const MODIFY_TAG: u8 = 0x4E;
const FORWARD_CLOSE: u8 = 0x4E;
const UNCONNECTED_SEND: u8 = 0x52;
const FORWARD_OPEN: u8 = 0x54;
const LARGE_FORWARD_OPEN: u8 = 0x5B;
const REPLY: u8 = 0x80;
const MESSAGE_ROUTER: [u8; 4] = [0x20, 2, 0x24, 1];
const CONNECTION_MANAGER: [u8; 4] = [0x20, 6, 0x24, 1];

/// The sizes of connection to try. The first needs firmware 20 or so, and a module of its time.
pub(crate) const CONNECTION_BYTES: [usize; 2] = [4000, 500];
/// What a list of requests or replies adds to them: once, and for each.
pub(crate) const LIST_BYTES: (usize, usize) = (8, 2);
/// What wrapping adds to an unconnected message, beside the route.
pub(crate) const WRAPPING_BYTES: usize = 14;
/// The project has no vendor id, and this one is far from those that are given out.
const VENDOR: u16 = 0xFEED;

fn start(service: u8, path: &[u8], message: &mut Vec<u8>) {
    message.extend([service, (path.len() / 2) as u8]);
    message.extend(path);
}

/// Reads one element.
pub(crate) fn read_tag(path: &[u8]) -> Vec<u8> {
    let mut message = Vec::new();
    start(READ_TAG, path, &mut message);
    message.extend([1, 0]);
    message
}

pub(crate) fn write_tag(path: &[u8], type_code: u16, data: &[u8]) -> Vec<u8> {
    let mut message = Vec::new();
    start(WRITE_TAG, path, &mut message);
    message.extend([&type_code.to_le_bytes(), &[1, 0], data].concat());
    message
}

/// Has the controller set and clear bits in an integer of this size, and leave its others alone.
pub(crate) fn modify_tag(path: &[u8], bytes: usize, set: u64, clear: u64) -> Vec<u8> {
    let mut message = Vec::new();
    start(MODIFY_TAG, path, &mut message);
    message.extend([bytes as u8, 0]);
    message.extend(&set.to_le_bytes()[..bytes]);
    message.extend(&(!clear).to_le_bytes()[..bytes]);
    message
}

/// Appends one request that holds all of these.
pub(crate) fn multiple<'a>(
    requests: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
    message: &mut Vec<u8>,
) {
    start(MULTIPLE, &MESSAGE_ROUTER, message);
    message.extend((requests.len() as u16).to_le_bytes());
    let mut offset = 2 + 2 * requests.len();
    for request in requests.clone() {
        message.extend((offset as u16).to_le_bytes());
        offset += request.len();
    }
    requests.for_each(|request| message.extend(request));
}

/// The way to a controller, and what tells our connection to it from others.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) route: Route,
    pub(crate) serial: u32,
    /// How long the modules on the way may wait for the controller.
    pub(crate) route_timeout_ms: u32,
    /// The controller drops the connection after four times this long without a request.
    pub(crate) interval_ms: u32,
}

impl Call {
    fn start(&self, service: u8) -> Vec<u8> {
        let mut message = Vec::new();
        start(service, &CONNECTION_MANAGER, &mut message);
        // In ticks of 2^6 ms.
        message.extend([6, (self.route_timeout_ms / 64).clamp(1, 255) as u8]);
        message
    }

    fn identify(&self, message: &mut Vec<u8>) {
        message.extend((self.serial as u16).to_le_bytes());
        message.extend(VENDOR.to_le_bytes());
        message.extend(self.serial.to_le_bytes());
    }

    fn path(&self) -> (u8, Vec<u8>) {
        let path = [&self.route.0[..], &MESSAGE_ROUTER].concat();
        ((path.len() / 2) as u8, path)
    }

    /// Asks for a connection that carries messages of this size.
    pub(crate) fn open(&self, bytes: usize) -> Vec<u8> {
        // Point to point, at low priority, and of variable size.
        const KIND: u16 = 0x4200;
        let (service, parameters) = match bytes as u16 {
            bytes @ ..512 => (FORWARD_OPEN, (KIND | bytes).to_le_bytes().to_vec()),
            bytes => (LARGE_FORWARD_OPEN, [bytes.to_le_bytes(), KIND.to_le_bytes()].concat()),
        };
        let mut message = self.start(service);
        // The controller chooses the id of our requests, and we that of its replies.
        message.extend([[0; 4], self.serial.to_le_bytes()].concat());
        self.identify(&mut message);
        // The least multiplier of the interval, which is 4, and three reserved bytes.
        message.extend([0; 4]);
        for _direction in 0..2 {
            message.extend((1000 * self.interval_ms).to_le_bytes());
            message.extend(&parameters);
        }
        let (words, path) = self.path();
        // Class 3: a server that answers requests.
        message.extend([0xA3, words]);
        message.extend(path);
        message
    }

    pub(crate) fn close(&self) -> Vec<u8> {
        let (mut message, (words, path)) = (self.start(FORWARD_CLOSE), self.path());
        self.identify(&mut message);
        message.extend([words, 0]);
        message.extend(path);
        message
    }

    /// Has a request carried along the route without a connection.
    pub(crate) fn wrap(&self, request: &[u8]) -> Vec<u8> {
        if self.route.0.is_empty() {
            return request.into();
        }
        let mut message = self.start(UNCONNECTED_SEND);
        message.extend((request.len() as u16).to_le_bytes());
        message.extend(request);
        message.resize(message.len().next_multiple_of(2), 0);
        message.extend([(self.route.0.len() / 2) as u8, 0]);
        message.extend(&self.route.0);
        message
    }
}

/// A general status, and the first word of the extended one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status(pub(crate) u8, pub(crate) u16);

impl Status {
    pub(crate) fn is_ok(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn is_unsupported(self) -> bool {
        self.0 == 0x08
    }

    /// Only the start of the data is there.
    pub(crate) fn is_partial(self) -> bool {
        self.0 == 0x06
    }

    /// The request or its reply does not fit a message.
    pub(crate) fn is_too_large(self) -> bool {
        matches!(self.0, 0x06 | 0x11 | 0x15 | 0x1A | 0x1B)
    }

    /// Of a list: each reply has a status of its own, and some are not 0.
    pub(crate) fn is_mixed(self) -> bool {
        self.0 == 0x1E
    }

    /// The port or the link does not exist, or nothing answers there.
    pub(crate) fn is_dead_end(self) -> bool {
        matches!(self, Self(0x01, 0x0204 | 0x0311 | 0x0312 | 0x0315 | 0x0800))
    }

    /// Why a tag is refused, and what to do about it.
    pub(crate) fn explain(self) -> String {
        let why = match self {
            Self(0x04 | 0x05 | 0x16, _) => {
                "the controller has no such tag, member or element. Check the spelling, that a \
                 program's tag starts with `Program:NAME.`, its External Access, and `slot`."
            }
            Self(0xFF, 0x2104 | 0x2105) => "the index is past the array's end. Check it.",
            Self(0xFF, 0x2107) => "the tag has changed its type. It is asked for again.",
            Self(0x0E | 0x0F, _) => {
                "the controller denies access. Check the tag's External Access, and that it is \
                 not a constant."
            }
            Self(0x10, _) => {
                "the controller's state does not allow it. Check its key switch, and that this is \
                 not a safety tag."
            }
            Self(0x08, _) => {
                "the device does not offer that service. Check `slot`. For writing, use a BOOL \
                 tag in place of a bit."
            }
            _ => return format!("the controller refuses it with {self}. Check the tag."),
        };
        why.into()
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "status {:#04X}, {:#06X}", self.0, self.1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reply<'a> {
    pub(crate) status: Status,
    pub(crate) data: &'a [u8],
    /// It comes from a module on the way, which could not deliver an unconnected request.
    pub(crate) is_undelivered: bool,
}

impl<'a> Reply<'a> {
    /// The reply to a request for this service.
    pub(crate) fn parse(message: &'a [u8], service: u8) -> Result<Self, Garbled> {
        let mut message = Cursor(message);
        let [answered, _, general, words] = message.array()?;
        let extended = Cursor(message.take(2 * usize::from(words))?).le16().unwrap_or(0);
        let is_undelivered = answered == UNCONNECTED_SEND | REPLY && general != 0;
        if answered != service | REPLY && !is_undelivered {
            return Err(Garbled("it answers another service"));
        }
        Ok(Self { status: Status(general, extended), data: message.0, is_undelivered })
    }

    /// The replies to a list of this many reads.
    pub(crate) fn split(&self, count: usize) -> Result<Vec<Self>, Garbled> {
        let mut offsets = Cursor(self.data);
        if usize::from(offsets.le16()?) != count {
            return Err(Garbled("it has other tags than were asked for"));
        }
        let mut start = usize::from(offsets.le16()?);
        let each = (1..=count).map(|number| {
            let end = if number < count { offsets.le16()?.into() } else { self.data.len() };
            let message = self.data.get(start..end).filter(|_| start >= 2 + 2 * count);
            start = end;
            Self::parse(message.ok_or(Garbled("its replies are out of place"))?, READ_TAG)
        });
        each.collect()
    }
}
