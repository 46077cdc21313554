//! Reads recordings as people really save them, and writes the plain one.
//!
//! A file passes through three layers: a source turns text, `.xlsx`, `.lvm` or `.wdq` into rows of
//! cells; a sheet finds the header among them; and [`Reader`] gives timed values in the plain
//! recording's units. Nothing is guessed silently: where a file could mean two things, reading
//! stops with an [`Error`] that names the line and the fix, or goes on and leaves a note.

mod channel;
mod clock;
mod columns;
mod conversion;
mod error;
mod heading;
mod marks;
mod number;
mod options;
mod reader;
mod sheet;
mod signal;
mod source;
mod table;
mod timeline;
mod value_map;
mod writer;

pub use channel::Channel;
pub use columns::Column;
pub use error::{Error, printable, quoted};
pub use options::{Choice, Decimal, Options};
pub use reader::{Reader, Row, Value};
pub use signal::{UnitMiss, unit_factor};
pub use table::{Table, TableRow};
pub use value_map::{Raw, ValueMap};
pub use writer::{Writer, spreadsheet_safe};
