//! Each file format as rows of cells, or as tags.

mod edge;
mod input;
mod json;
mod json_input;
mod line_protocol;
mod lvm;
mod opened;
mod recognise;
mod separator;
mod shdr;
mod splitter;
mod tdms;
mod text;
mod trace_xml;
mod wdq;
mod xlsx;

pub(crate) use opened::{Cells, Content, NoRows, Opened, Source};
pub(crate) use recognise::open;
