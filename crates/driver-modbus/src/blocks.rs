//! Merges addresses into as few requests as a device allows.

use crate::address::{Address, Table};

/// The protocol's limit for one request.
pub(crate) const MOST_REGISTERS: u16 = 125;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// Unwanted registers that may be read between two wanted ones.
    pub(crate) gap: u16,
    pub(crate) registers: u16,
}

/// One read request. No value is split between two, so none can be torn.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub(crate) unit: u8,
    pub(crate) table: Table,
    pub(crate) start: u16,
    pub(crate) count: u16,
    /// Indices of its addresses, in rising order of register.
    pub(crate) members: Vec<usize>,
}

impl Block {
    pub(crate) fn of(address: &Address, index: usize) -> Self {
        let Address { unit, table, start, .. } = *address;
        Self { unit, table, start, count: address.format.words(), members: vec![index] }
    }

    fn absorb(&mut self, address: &Address, index: usize, limits: Limits) -> bool {
        // Sixteen bits take the room of one register.
        let per_register = if self.table.holds_bits() { 16 } else { 1 };
        let (start, span) = (u32::from(self.start), address.span());
        let end = start + u32::from(self.count);
        let count = end.max(span.end) - start;
        let fits = (self.unit, self.table) == (address.unit, address.table)
            && span.start <= end + per_register * u32::from(limits.gap)
            && count <= per_register * u32::from(limits.registers);
        if fits {
            self.count = count as u16;
            self.members.push(index);
        }
        fits
    }

    /// Smaller blocks, for when the device refuses this one.
    pub(crate) fn halves(&self, addresses: &[Address], limits: Limits) -> Vec<Self> {
        let (low, high) = self.members.split_at(self.members.len() / 2);
        [low, high].into_iter().flat_map(|half| merge(addresses, half.into(), limits)).collect()
    }

    /// The part of this block's answer that belongs to an address in it.
    pub(crate) fn words_of<'a>(&self, address: &Address, answer: &'a [u16]) -> &'a [u16] {
        &answer[usize::from(address.start - self.start)..][..address.format.words().into()]
    }
}

/// The blocks that read the addresses with these indices.
pub(crate) fn merge(addresses: &[Address], mut indices: Vec<usize>, limits: Limits) -> Vec<Block> {
    indices.sort_by_key(|&index| {
        let address = &addresses[index];
        (address.unit, address.table, address.start)
    });
    let mut blocks: Vec<Block> = Vec::new();
    for index in indices {
        let address = &addresses[index];
        if !blocks.last_mut().is_some_and(|block| block.absorb(address, index, limits)) {
            blocks.push(Block::of(address, index));
        }
    }
    blocks
}
