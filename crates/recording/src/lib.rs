//! Reads recordings as people really save them, and writes the plain one.
//!
//! A file passes through three layers: a source turns each format into rows of cells; a sheet finds
//! the header among them; and [`Reader`] gives timed values in the plain recording's units, sorting
//! them first where the file's layout needs that. Nothing is guessed silently: where a file could
//! mean two things, reading stops with an [`Error`] that names the line and the fix, or goes on and
//! leaves a note.

mod channel;
mod clock;
mod column;
mod columns;
mod conversion;
mod decoder;
mod error;
mod gathering;
mod heading;
mod inspect;
mod line;
mod long;
mod missing;
mod number;
mod options;
mod quality;
mod reader;
mod record;
mod rows;
mod sheet;
mod signal;
mod sorter;
mod source;
mod stamp;
mod table;
mod tags;
mod tally;
mod time;
mod value;
mod value_map;
mod walk;
mod watch;
mod words;
mod writer;

pub use channel::Channel;
pub use column::Column;
pub use error::{Error, printable, quoted};
pub use inspect::{Contents, Inspection, inspect};
pub use options::{Choice, Decimal, Options};
pub use reader::{Reader, Row};
pub use signal::{UnitMiss, unit_factor};
pub use table::{Table, TableRow};
pub use value::Value;
pub use value_map::{Raw, ValueMap};
pub use writer::{Writer, spreadsheet_safe};
