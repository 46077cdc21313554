//! NI TDMS files.
//!
//! A file is a chain of segments, each with some values of some channels. One walk along the chain
//! finds the channels and their properties. Then each channel walks it again by itself, so that the
//! nth values of all of them can make a row, however the file spreads them.

mod bytes;
mod cursor;
mod rows;
mod scaling;
mod segments;

pub(super) use rows::open;
