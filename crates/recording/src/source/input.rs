//! A file's bytes, unpacked if they are gzip. The file may be a pipe.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flate2::read::MultiGzDecoder;

use crate::Error;

/// Every format shows itself within this many bytes.
const START_BYTES: usize = 512;
const MAX_UNPACKED_BYTES: u64 = 16 << 30;
/// Recordings pack to between a third and a fiftieth. A file that grows more than this when it is
/// unpacked is refused, once it is past the size at which that is harmless.
const MAX_GROWTH: u64 = 250;
const HARMLESS_BYTES: u64 = 8 << 20;

pub(super) type Stream = Box<dyn Read + Send>;

/// How much of a file has been read, before any unpacking.
#[derive(Clone)]
pub(super) struct Progress {
    bytes: Arc<AtomicU64>,
    size: Option<u64>,
}

impl Progress {
    pub(super) fn share(&self) -> Option<f64> {
        self.size.map(|size| (self.bytes.load(Relaxed) as f64 / size as f64).min(1.0))
    }
}

pub(super) struct Input {
    pub(super) start: Vec<u8>,
    pub(super) progress: Progress,
    pub(super) is_gzip: bool,
    rest: Stream,
    /// The file itself, where it can be read in any order.
    file: Option<File>,
}

impl Input {
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        let file = File::open(path).map_err(|error| Error::io(&error))?;
        let size = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
        let progress = Progress { bytes: Arc::default(), size };
        let twin = size.and_then(|_| file.try_clone().ok());
        let mut rest: Stream = Box::new(Counted { inner: file, count: progress.bytes.clone() });
        let mut start = read_up_to(&mut rest, START_BYTES)?;
        let is_gzip = start.starts_with(&[0x1f, 0x8b]);
        if is_gzip {
            let inner = MultiGzDecoder::new(Cursor::new(start).chain(rest));
            rest = Box::new(Unpacked { inner, packed: progress.bytes.clone(), bytes: 0 });
            start = read_up_to(&mut rest, START_BYTES)?;
        }
        Ok(Self { start, progress, is_gzip, rest, file: twin.filter(|_| !is_gzip) })
    }

    pub(super) fn into_stream(self) -> Stream {
        Box::new(Cursor::new(self.start).chain(self.rest))
    }

    /// For a format that is not read from start to end: the file and its size. What is piped or
    /// packed is copied to a temporary file, unless it is larger than `max_bytes`.
    pub(super) fn into_file(mut self, max_bytes: u64) -> Result<(File, u64), Error> {
        let (mut file, size) = match self.file.take().zip(self.progress.size) {
            Some(own) => own,
            None => {
                let mut copy = tempfile::tempfile().map_err(Error::temporary)?;
                let (mut stream, mut size) = (self.into_stream(), 0);
                while size <= max_bytes
                    && let piece @ [_, ..] = &read_up_to(&mut stream, 1 << 16)?[..]
                {
                    copy.write_all(piece).map_err(Error::temporary)?;
                    size += piece.len() as u64;
                }
                (copy, size)
            }
        };
        file.rewind().map_err(|error| Error::io(&error))?;
        Ok((file, size))
    }
}

pub(super) fn read_up_to(from: &mut impl Read, bytes: usize) -> Result<Vec<u8>, Error> {
    let mut read = Vec::new();
    from.take(bytes as u64).read_to_end(&mut read).map_err(|error| Error::io(&error))?;
    Ok(read)
}

struct Counted<R> {
    inner: R,
    count: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.count.fetch_add(read as u64, Relaxed);
        Ok(read)
    }
}

/// Keeps unpacking within its limits, and says what is wrong with a damaged file.
struct Unpacked<R> {
    inner: R,
    packed: Arc<AtomicU64>,
    bytes: u64,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                let cause = format!("the gzip file is damaged or cut short: {error}");
                io::Error::other(Error::new(cause, "Copy it again, and test it with `gunzip -t`."))
            }
            _ => error,
        })?;
        self.bytes += read as u64;
        let grown = self.bytes > HARMLESS_BYTES.max(MAX_GROWTH * self.packed.load(Relaxed));
        let limit = match grown {
            true => format!("{MAX_GROWTH} times its size"),
            false if self.bytes > MAX_UNPACKED_BYTES => format!("{} GiB", MAX_UNPACKED_BYTES >> 30),
            false => return Ok(read),
        };
        let cause = format!("the gzip file unpacks to more than {limit}");
        Err(io::Error::other(Error::new(cause, "If it is a recording, unpack it with gunzip.")))
    }
}
