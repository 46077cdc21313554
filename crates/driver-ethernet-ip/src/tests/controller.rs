//! A controller that enforces its limits, and can misbehave. It shares no code with the driver.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::server::Server;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mishap {
    Lost,
    /// A reply to an earlier request, with another value, comes first.
    Stray,
    /// The last byte of the data is left out.
    Short,
    /// The session is said to be unknown.
    Disowned,
}

#[derive(Default)]
pub(super) struct Controller {
    /// By name, as in `Wheel.Load` or `Axis[2]`: its type's code, and then its data.
    pub(super) tags: BTreeMap<String, Vec<u8>>,
    pub(super) read_only: Vec<&'static str>,
    pub(super) route: Vec<u8>,
    /// The largest connection that it grants.
    pub(super) largest: usize,
    /// The longest list that it takes. With 0, it does not know the service.
    pub(super) longest_list: usize,
    /// Befalls the next request for tags.
    pub(super) mishap: Option<Mishap>,
    /// The service of each request that has reached the controller itself.
    pub(super) services: Vec<u8>,
    /// Connections that were opened and not closed.
    pub(super) open: Vec<Vec<u8>>,
}

/// A ControlLogix in slot 0.
pub(super) async fn controller(tags: &[(&str, Vec<u8>)]) -> Server<Controller> {
    let tags = tags.iter().map(|(name, data)| ((*name).into(), data.clone())).collect();
    let state = Controller {
        tags,
        route: vec![1, 0],
        largest: 4002,
        longest_list: 999,
        ..Default::default()
    };
    Server::start(state, serve).await
}

pub(super) fn typed(code: u8, data: &[u8]) -> Vec<u8> {
    [&[code, 0], data].concat()
}

pub(super) fn real(value: f32) -> Vec<u8> {
    typed(0xCA, &value.to_le_bytes())
}

pub(super) fn dint(value: i32) -> Vec<u8> {
    typed(0xC4, &value.to_le_bytes())
}

/// A structure with this handle, laid out as a string of this capacity.
pub(super) fn string(handle: u16, text: &str, capacity: usize) -> Vec<u8> {
    let head = [&[0xA0, 2], &handle.to_le_bytes(), &(text.len() as u32).to_le_bytes()[..]].concat();
    [&head, text.as_bytes(), &vec![b'?'; capacity - text.len()]].concat()
}

fn word(bytes: &[u8], at: usize) -> usize {
    u16::from_le_bytes([bytes[at], bytes[at + 1]]).into()
}

fn name(mut path: &[u8]) -> String {
    let mut name = String::new();
    while let [kind, size, ..] = *path {
        let (part, used) = match kind {
            0x91 => {
                let text = String::from_utf8_lossy(&path[2..][..size.into()]);
                (format!(".{text}"), 2 + text.len().next_multiple_of(2))
            }
            0x28 => (format!("[{size}]"), 2),
            _ => (format!("[{}]", word(path, 2)), 4),
        };
        (name, path) = (name + &part, &path[used..]);
    }
    name[1..].replace("][", ",")
}

fn reply(service: u8, status: u8, data: &[u8]) -> Vec<u8> {
    [&[service | 0x80, 0, status, 0], data].concat()
}

fn extended(service: u8, status: u8, more: u16) -> Vec<u8> {
    [&[service | 0x80, 0, status, 1], &more.to_le_bytes()[..]].concat()
}

impl Controller {
    /// The reply has at most `room` bytes.
    fn answer(&mut self, request: &[u8], room: usize) -> Vec<u8> {
        let (service, (path, data)) =
            (request[0], request[2..].split_at(2 * usize::from(request[1])));
        if service == 0x0A {
            return self.answer_list(data, room);
        }
        let name = name(path);
        let is_array = |(array, _)| self.tags.contains_key(&format!("{array}[0]"));
        let missing = match name.split_once('[').is_some_and(is_array) {
            true => extended(service, 0xFF, 0x2105),
            false => extended(service, 4, 0),
        };
        let Some(tag) = self.tags.get_mut(&name) else { return missing };
        match service {
            0x4C if 4 + tag.len() > room => return reply(service, 6, &tag[..room - 4]),
            0x4C => return reply(service, 0, tag),
            _ if self.read_only.contains(&name.as_str()) => return reply(service, 0x0F, &[]),
            0x4D if data[..2] != tag[..2] => return extended(service, 0xFF, 0x2107),
            0x4D => tag[2..].copy_from_slice(&data[4..]),
            _ => {
                let (set, keep) = data[2..].split_at(word(data, 0));
                assert_eq!((service, set.len(), keep.len()), (0x4E, tag.len() - 2, tag.len() - 2));
                (2..tag.len()).for_each(|at| tag[at] = (tag[at] | set[at - 2]) & keep[at - 2]);
            }
        }
        reply(service, 0, &[])
    }

    fn answer_list(&mut self, list: &[u8], room: usize) -> Vec<u8> {
        let count = word(list, 0);
        if count > self.longest_list {
            return reply(0x0A, if self.longest_list == 0 { 8 } else { 0x11 }, &[]);
        }
        let (mut offsets, mut replies, mut status) = (list[..2].to_vec(), Vec::new(), 0);
        for n in 1..=count {
            let end = if n < count { word(list, 2 + 2 * n) } else { list.len() };
            offsets.extend(((2 + 2 * count + replies.len()) as u16).to_le_bytes());
            // Each later reply needs room for its status.
            let left = room - 6 - 2 * count - replies.len() - 6 * (count - n);
            let reply = self.answer(&list[word(list, 2 * n)..end], left);
            status = if reply[2] == 0 { status } else { 0x1E };
            replies.extend(reply);
        }
        reply(0x0A, status, &[offsets, replies].concat())
    }

    /// Gives the reply, and sets the connection's size.
    fn manage(&mut self, request: &[u8], size: &mut usize) -> Vec<u8> {
        let (service, data) = (request[0], &request[8..]);
        if service == 0x4E {
            self.open.retain(|triad| triad[..] != data[..8]);
            return reply(service, 0, &[]);
        }
        let (asked, path) = match service {
            0x54 => (word(data, 24) & 0x1FF, &data[33..]),
            _ => (word(data, 24), &data[37..]),
        };
        assert_eq!(2 * usize::from(path[0]), path.len() - 1);
        match asked <= self.largest {
            false if service == 0x5B => reply(service, 8, &[]),
            false => extended(service, 1, 0x0113),
            true if path[1..] != [&self.route[..], &[0x20, 2, 0x24, 1]].concat() => {
                extended(service, 1, 0x0312)
            }
            true => {
                *size = asked;
                self.open.push(data[8..16].into());
                reply(service, 0, &[&[9, 9, 9, 9], &data[4..16], &[0; 10]].concat())
            }
        }
    }

    /// The frames that answer one.
    fn take(&mut self, header: &[u8], body: &[u8], size: &mut usize) -> Vec<u8> {
        let frame = |body: &[u8]| {
            [&header[..2], &(body.len() as u16).to_le_bytes(), &[7, 0, 0, 0], &header[8..], body]
                .concat()
        };
        if header[0] == 0x65 {
            return frame(body);
        }
        assert_eq!(header[4], 7);
        let is_connected = header[0] == 0x70;
        let (items, request) = body.split_at(if is_connected { 22 } else { 16 });
        let wrap = |message: &[u8]| {
            let (mut items, at) = (items.to_vec(), if is_connected { 18 } else { 14 });
            let length = (items.len() - at - 2 + message.len()) as u16;
            items[at..at + 2].copy_from_slice(&length.to_le_bytes());
            frame(&[&items, message].concat())
        };
        let room = if is_connected { *size - 2 } else { 504 };
        assert!(request.len() <= room && (!is_connected || items[12..16] == [9; 4]));
        let request = match request {
            [0x52, 2, 0x20, 6, ..] => {
                let (inner, route) = request[10..].split_at(word(request, 8));
                if route[inner.len() % 2 + 2..] != self.route {
                    return wrap(&extended(0x52, 1, 0x0312));
                }
                inner
            }
            [_, 2, 0x20, 6, ..] => return wrap(&self.manage(request, size)),
            _ => request,
        };
        self.services.push(request[0]);
        let message = self.answer(request, room);
        let mut frame = wrap(&message);
        match self.mishap.take() {
            Some(Mishap::Lost) => frame.clear(),
            Some(Mishap::Short) => frame = wrap(&message[..message.len() - 1]),
            Some(Mishap::Disowned) => frame[8] = 0x64,
            Some(Mishap::Stray) => {
                let mut stray = frame.clone();
                stray[if is_connected { 44 } else { 12 }] ^= 0x55;
                *stray.last_mut().unwrap() ^= 0x55;
                frame = [vec![0; 24], stray, frame].concat();
            }
            None => {}
        }
        frame
    }
}

async fn serve(mut wire: TcpStream, controller: Arc<Mutex<Controller>>) -> std::io::Result<()> {
    let (mut header, mut size) = ([0; 24], 0);
    loop {
        wire.read_exact(&mut header).await?;
        if header[0] == 0x66 {
            return Ok(());
        }
        let mut body = vec![0; word(&header, 2)];
        wire.read_exact(&mut body).await?;
        let frames = controller.lock().unwrap().take(&header, &body, &mut size);
        // TCP may part them anywhere.
        for part in frames.chunks(23) {
            wire.write_all(part).await?;
            tokio::task::yield_now().await;
        }
    }
}
