//! Fits the addresses into as few requests as the agreed size of a message allows.

use crate::address::Address;
use crate::iso;
use crate::pdu::{ANSWER_BYTES, Area, Item, NO_SUCH_OBJECT, REQUEST_BYTES, Read};

/// Some servers silently leave out any item after this many.
const MOST_ITEMS: usize = 20;
/// Reading up to this many unwanted bytes costs no more than an item of its own.
const GAP_BYTES: usize = REQUEST_BYTES.1 + ANSWER_BYTES.1;

/// Neighbours that are read as one item. No value is split between two, so none can be torn.
#[derive(Clone, Debug)]
struct Span {
    item: Item,
    /// Indices of its addresses, in rising order of offset.
    members: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    /// The size of message that it is made for.
    pub(crate) size: usize,
    spans: Vec<Span>,
    /// The spans before this one have been read in this round.
    next: usize,
}

/// The item that reads an address, or as much of a long text as one answer holds.
pub(crate) fn item(address: &Address, size: usize) -> Item {
    let bytes = address.format.bytes().min(most_bytes(size));
    Item { area: address.area, start: address.start, bytes }
}

fn most_bytes(size: usize) -> usize {
    (size - ANSWER_BYTES.0 - ANSWER_BYTES.1) & !1
}

impl Plan {
    pub(crate) fn new(addresses: &[Address], size: usize) -> Self {
        let mut members: Vec<_> = (0..addresses.len()).collect();
        members.sort_by_key(|&member| (addresses[member].area, addresses[member].start));
        Self { size, spans: merge(addresses, &members, size), next: 0 }
    }

    pub(crate) fn rewind(&mut self) {
        self.next = 0;
    }

    pub(crate) fn is_done(&self) -> bool {
        self.next == self.spans.len()
    }

    /// The items of the round's next request.
    pub(crate) fn request(&self) -> impl ExactSizeIterator<Item = Item> {
        // Other clients count the frame's header against the size too, and CPUs may rely on that.
        let room = (self.size - iso::OVERHEAD - REQUEST_BYTES.0) / REQUEST_BYTES.1;
        let (rest, mut answer_bytes) = (&self.spans[self.next..], ANSWER_BYTES.0);
        let fitting = rest.iter().take(room.min(MOST_ITEMS)).take_while(|span| {
            answer_bytes += ANSWER_BYTES.1 + span.item.bytes.next_multiple_of(2);
            answer_bytes <= self.size
        });
        rest[..fitting.count()].iter().map(|span| span.item)
    }

    /// Hands each address its part of the answer to [`Plan::request`]. A span that is refused is
    /// halved and read again in this round, so that one wrong address fails alone.
    pub(crate) fn take<'a>(
        &mut self,
        addresses: &[Address],
        answer: Vec<Read<'a>>,
        mut hand: impl FnMut(usize, Read<'a>),
    ) {
        for read in answer {
            let Span { item: whole, members } = &self.spans[self.next];
            let is_missing = read == Err(NO_SUCH_OBJECT) && matches!(whole.area, Area::Block(_));
            if read.is_err() && !is_missing && members.len() > 1 {
                let members = self.spans.remove(self.next).members;
                let (low, high) = members.split_at(members.len() / 2);
                self.spans.extend([low, high].iter().flat_map(|m| merge(addresses, m, self.size)));
                continue;
            }
            for &member in members {
                let part = item(&addresses[member], self.size);
                hand(member, read.map(|bytes| &bytes[part.start - whole.start..][..part.bytes]));
            }
            self.next += 1;
        }
    }
}

fn merge(addresses: &[Address], members: &[usize], size: usize) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for &member in members {
        let item = item(&addresses[member], size);
        // A module is read in the widths that it was configured with, and no others.
        let joins = |span: &&mut Span| {
            span.item.area == item.area
                && item.area != Area::Periphery
                && item.start <= span.item.start + span.item.bytes + GAP_BYTES
                && item.start + item.bytes - span.item.start <= most_bytes(size)
        };
        match spans.last_mut().filter(joins) {
            Some(span) => {
                span.item.bytes = span.item.bytes.max(item.start + item.bytes - span.item.start);
                span.members.push(member);
            }
            None => spans.push(Span { item, members: vec![member] }),
        }
    }
    spans
}
