//! Fits the tags into as few requests as the connection's size allows.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use grindgate_driver::poll::Garbled;

use crate::address::Address;
use crate::cip::{self, LIST_BYTES, Reply};
use crate::tag::{Content, Tag};

/// A search for a tag that is not there takes the controller's time, so it is not made every round.
const REFUSED_REST: Duration = Duration::from_secs(1);
/// A reply's status, before its data.
const STATUS_BYTES: usize = 4;
/// The size of a reply is taken to be that of the widest number until one has shown more.
const NUMBER_BYTES: usize = STATUS_BYTES + 2 + 8;
/// More than any connection carries, for a tag that is to have a request of its own.
const ALONE_BYTES: usize = u16::MAX as usize;

#[derive(Clone, Debug)]
struct Entry {
    tag: Tag,
    reply_bytes: usize,
    rest_until: Option<Instant>,
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    entries: Vec<Entry>,
    /// The entries that this round has yet to read.
    waiting: VecDeque<usize>,
    /// The most tags in a request. It falls when the controller refuses a list.
    most: usize,
}

impl Plan {
    pub(crate) fn new(addresses: Vec<Address>) -> Self {
        let entry =
            |address| Entry { tag: Tag::new(address), reply_bytes: NUMBER_BYTES, rest_until: None };
        let entries: Vec<_> = addresses.into_iter().map(entry).collect();
        Self { most: entries.len(), entries, waiting: VecDeque::new() }
    }

    pub(crate) fn rewind(&mut self, now: Instant) {
        let is_due = |&index: &usize| self.entries[index].rest_until.is_none_or(|end| end <= now);
        self.waiting.clear();
        self.waiting.extend((0..self.entries.len()).filter(is_due));
    }

    pub(crate) fn is_done(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Replaces `message` with the round's next request, and tells how many tags that reads. Both it
    /// and its reply are to fit `room`.
    pub(crate) fn request(&self, room: usize, message: &mut Vec<u8>) -> usize {
        let waiting = self.waiting.iter().map(|&index| &self.entries[index]);
        let (mut asked, mut answered) = (LIST_BYTES.0, LIST_BYTES.0);
        let fitting = waiting.clone().take(self.most).take_while(|entry| {
            asked += LIST_BYTES.1 + entry.tag.request.len();
            answered += LIST_BYTES.1 + entry.reply_bytes;
            asked.max(answered) <= room
        });
        let count = fitting.count().max(1);
        let requests = waiting.take(count).map(|entry| &entry.tag.request[..]);
        message.clear();
        match count {
            1 => requests.for_each(|request| message.extend(request)),
            _ => cip::multiple(requests, message),
        }
        count
    }

    /// Hands on what the reply to [`Plan::request`] says of each tag. One that it leaves open is
    /// asked for again in this round.
    pub(crate) fn take(
        &mut self,
        count: usize,
        reply: &Reply<'_>,
        now: Instant,
        mut hand: impl FnMut(usize, &Address, Result<Content, String>),
    ) -> Result<(), Refusal> {
        let replies = match reply.status {
            _ if count == 1 => vec![*reply],
            status if status.is_ok() || status.is_mixed() => reply.split(count)?,
            // A Micro800 takes no lists.
            status if status.is_unsupported() => {
                self.most = 1;
                return Ok(());
            }
            status if status.is_too_large() => match reply.split(count) {
                Ok(replies) => replies,
                Err(_) => {
                    self.most = count / 2;
                    return Ok(());
                }
            },
            status => return Err(Refusal::List(status)),
        };
        for reply in replies {
            let Some(index) = self.waiting.pop_front() else { break };
            let entry = &mut self.entries[index];
            if count > 1 && reply.status.is_too_large() {
                // It may be long itself, or only come after one that is.
                entry.reply_bytes = ALONE_BYTES;
                self.waiting.push_back(index);
                continue;
            }
            entry.reply_bytes = NUMBER_BYTES.max(STATUS_BYTES + reply.data.len());
            match entry.tag.take(&reply)? {
                Some(content) => {
                    entry.rest_until = content.is_err().then(|| now + REFUSED_REST);
                    hand(index, &entry.tag.address, content);
                }
                None => self.waiting.push_back(index),
            }
        }
        Ok(())
    }
}

/// Why a reply tells nothing of its tags.
#[derive(Debug)]
pub(crate) enum Refusal {
    Garbled(Garbled),
    List(cip::Status),
}

impl From<Garbled> for Refusal {
    fn from(garbled: Garbled) -> Self {
        Self::Garbled(garbled)
    }
}
