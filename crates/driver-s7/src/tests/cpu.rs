//! A CPU that enforces its limits, and can misbehave. It shares no code with the driver.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::server::Server;

pub(super) const DB: u8 = 0x84;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mishap {
    Late(Duration),
    /// The request is carried out, and its answer is lost.
    Lost,
    /// An answer to an earlier request, with other values, comes first.
    Stray,
    /// The last item is left out.
    Short,
    Garbage,
    Busy,
    HangUp,
}

#[derive(Default)]
pub(super) struct Cpu {
    /// By area and block.
    pub(super) memory: BTreeMap<(u8, u16), Vec<u8>>,
    pub(super) size: usize,
    /// Frames hold 128 bytes, come a byte at a time, and have empty ones between them.
    pub(super) is_old: bool,
    pub(super) slot: u8,
    /// The functions that it refuses as it does with PUT/GET off.
    pub(super) forbidden: Vec<u8>,
    /// The functions that it carries out without an answer.
    pub(super) unanswered: Vec<u8>,
    pub(super) delay: Duration,
    pub(super) ignores_writes: bool,
    /// Befalls the next request with this function.
    pub(super) mishap: Option<(u8, Mishap)>,
    /// Each connection's local and remote TSAP.
    pub(super) tsaps: Vec<[u16; 2]>,
    /// Each request's function and number of items.
    pub(super) requests: Vec<(u8, u8)>,
}

/// An S7-1200 with these data blocks.
pub(super) async fn cpu(blocks: &[(u16, &[u8])]) -> Server<Cpu> {
    let memory = blocks.iter().map(|(block, bytes)| ((DB, *block), bytes.to_vec())).collect();
    Server::start(Cpu { memory, size: 240, slot: 1, ..Cpu::default() }, serve).await
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn reply(job: &[u8], error: u16, parameters: &[u8], data: &[u8]) -> Vec<u8> {
    let words = [word(job, 4), parameters.len() as u16, data.len() as u16, error];
    let kind = if error == 0 { 3 } else { 2 };
    [&[0x32, kind, 0, 0], words.map(u16::to_be_bytes).as_flattened(), parameters, data].concat()
}

impl Cpu {
    pub(super) fn block(&mut self, block: u16) -> &mut Vec<u8> {
        self.memory.entry((DB, block)).or_default()
    }

    fn place(&mut self, item: &[u8]) -> Result<&mut [u8], u8> {
        assert_eq!(item[..3], [0x12, 10, 0x10]);
        let start = (usize::from(item[9]) << 16 | usize::from(word(item, 10))) / 8;
        let area = self.memory.get_mut(&(item[8], word(item, 6))).ok_or(0x0A)?;
        area.get_mut(start..start + usize::from(word(item, 4))).ok_or(5)
    }

    fn answer(&mut self, job: &[u8], mishap: Option<Mishap>) -> Vec<u8> {
        assert!(job.len() <= self.size && job[..2] == [0x32, 1]);
        let (parameters, data) = job[10..].split_at(word(job, 6).into());
        assert_eq!(data.len(), usize::from(word(job, 8)));
        let (function, count) = (parameters[0], parameters[1]);
        self.requests.push((function, count));
        match function {
            _ if self.forbidden.contains(&function) => reply(job, 0x8104, &[], &[]),
            _ if mishap == Some(Mishap::Busy) => reply(job, 0x8304, &[], &[]),
            0xF0 => {
                let size = (self.size as u16).to_be_bytes();
                reply(job, 0, &[&parameters[..6], &size].concat(), &[])
            }
            4 => {
                let count = count.min(20) - u8::from(mishap == Some(Mishap::Short));
                let mut data = Vec::new();
                for item in parameters[2..].chunks(12).take(count.into()) {
                    data.resize(data.len().next_multiple_of(2), 0);
                    data.extend(match self.place(item) {
                        Ok(bytes) => {
                            [&[0xFF, 4], &(8 * bytes.len() as u16).to_be_bytes(), &*bytes].concat()
                        }
                        Err(code) => vec![code, 0, 0, 4],
                    });
                }
                assert!(14 + data.len() <= self.size);
                reply(job, 0, &[4, count], &data)
            }
            _ => {
                let (item, ignores_writes) = (&parameters[2..], self.ignores_writes);
                let written =
                    self.place(item).map(|bytes| match (item[3], data[1], word(data, 2)) {
                        _ if ignores_writes => {}
                        (1, 3, 1) => {
                            let bit = item[11] & 7;
                            bytes[0] = bytes[0] & !(1 << bit) | data[4] << bit;
                        }
                        (2, 4, bits) => bytes.copy_from_slice(&data[4..][..usize::from(bits) / 8]),
                        other => panic!("{other:?}"),
                    });
                reply(job, 0, &[5, 1], &[written.err().unwrap_or(0xFF)])
            }
        }
    }
}

async fn receive(wire: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let mut frame = vec![0; (wire.read_u32().await? & 0xFFFF) as usize - 4];
    wire.read_exact(&mut frame).await.map(|_| frame)
}

fn frames(message: &[u8], is_old: bool) -> Vec<u8> {
    let frame = |data: &[u8], end| {
        [&[3, 0], &(7 + data.len() as u16).to_be_bytes(), &[2, 0xF0, end][..], data].concat()
    };
    match is_old {
        true => (message.chunks(125).flat_map(|part| [frame(&[], 0), frame(part, 0)]))
            .chain([frame(&[], 0x80)])
            .flatten()
            .collect(),
        false => frame(message, 0x80),
    }
}

async fn serve(mut wire: TcpStream, cpu: Arc<Mutex<Cpu>>) -> std::io::Result<()> {
    let call = receive(&mut wire).await?;
    let (is_old, slot) = {
        let mut cpu = cpu.lock().unwrap();
        assert_eq!([call[1], call[10], call[14]], [0xE0, 0xC1, 0xC2]);
        cpu.tsaps.push([word(&call, 12), word(&call, 16)]);
        (cpu.is_old, cpu.slot)
    };
    if call[17] != slot {
        return wire.write_all(&[3, 0, 0, 11, 6, 0x80, 0, 1, 0, 1, 3]).await;
    }
    let power = if is_old { 7 } else { 10 };
    wire.write_all(&[3, 0, 0, 14, 9, 0xD0, 0, 1, 0, 9, 0, 0xC0, 1, power]).await?;
    loop {
        let mut job = Vec::new();
        loop {
            let frame = receive(&mut wire).await?;
            assert!(frame.len() <= 1 << power);
            job.extend(&frame[3..]);
            if frame[2] == 0x80 {
                break;
            }
        }
        let (answer, mishap, mut delay) = {
            let mut cpu = cpu.lock().unwrap();
            let mishap = cpu.mishap.take_if(|(on, _)| *on == job[10]).map(|(_, mishap)| mishap);
            let lost = cpu.unanswered.contains(&job[10]).then_some(Mishap::Lost);
            (cpu.answer(&job, mishap), lost.or(mishap), cpu.delay)
        };
        match mishap {
            Some(Mishap::HangUp) => return Ok(()),
            Some(Mishap::Lost) => continue,
            Some(Mishap::Late(late)) => delay = late,
            Some(Mishap::Garbage) => wire.write_all(b"HTTP/1.1 400 Bad Request\r\n").await?,
            Some(Mishap::Stray) => {
                let mut stray = answer.clone();
                stray[5] ^= 0x55;
                stray[18] ^= 0x55;
                wire.write_all(&frames(&stray, is_old)).await?;
            }
            _ => {}
        }
        tokio::time::sleep(delay).await;
        for part in frames(&answer, is_old).chunks(if is_old { 1 } else { 2000 }) {
            wire.write_all(part).await?;
            tokio::task::yield_now().await;
        }
    }
}
