//! Opens a file as what its first bytes show it to be, whatever its name.

use std::path::Path;

use super::input::Input;
use super::opened::Opened;
use super::text::{self, Decoded};
use super::{edge, json, line_protocol, lvm, shdr, tdms, trace_xml, wdq, xlsx};
use crate::{Error, Options};

const UNPACK: &str = "Unpack it first. Only gzip is unpacked on the way.";

/// Formats that are known and not read: how each begins, what it is, and what to do.
const REFUSED: [(&[u8], &str, &str); 11] = [
    (
        b"\xd0\xcf\x11\xe0",
        "an old Excel workbook (.xls), or one with a password",
        "Save it as .xlsx without a password, or as CSV.",
    ),
    (
        b"PAR1",
        "a Parquet file",
        "Convert it to CSV: `python -c \"import pandas; \
         pandas.read_parquet('IN.parquet').to_csv('OUT.csv')\"`.",
    ),
    (
        b"MATLAB ",
        "a MATLAB file",
        "Convert it to CSV, in MATLAB: `writetable(struct2table(load('IN.mat')), 'OUT.csv')`.",
    ),
    (b"\x89HDF", "an HDF5 file", "Export its signals as CSV."),
    (b"MDF     ", "an ASAM MDF file", "Export its signals as CSV."),
    (b"SQLite format 3", "an SQLite database", "Export its table of samples as CSV."),
    (b"TDSh", "the index of a TDMS file", "Name the .tdms file beside it."),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", UNPACK),
    (b"\xfd7zXZ", "packed with xz", UNPACK),
    (b"BZh91AY", "packed with bzip2", UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
];
/// Where a tar archive has its mark.
const TAR_MARK: std::ops::Range<usize> = 257..262;

pub(crate) fn open(path: &Path, options: &Options) -> Result<Opened, Error> {
    let input = Input::open(path)?;
    let (start, is_gzip) = (input.start.as_slice(), input.is_gzip);
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    // The oldest MATLAB files, which scopes still write, have no mark.
    let mark = if extension == "mat" && start.contains(&0) { b"MATLAB " } else { start };
    if let Some((_, what, fix)) = REFUSED.iter().find(|(known, ..)| mark.starts_with(known)) {
        return Err(Error::new(format!("this is {what}"), *fix));
    }
    let mut opened = match start {
        [] => Err(Error::new("the file is empty", "Export the recording again.")),
        [b'P', b'K', 3, 4, ..] => xlsx::open(input, options.sheet.as_deref()),
        [b'T', b'D', b'S', b'm', ..] => tdms::open(input),
        _ if start.get(TAR_MARK) == Some(b"ustar") && start.contains(&0) => {
            Err(Error::new("this is a tar archive", UNPACK))
        }
        _ if wdq::recognises(start) || extension == "wdq" || extension == "wdh" => wdq::open(input),
        _ => open_text(Decoded::new(input, options)?, options),
    }?;
    if is_gzip {
        opened.format += ", gzip";
    }
    Ok(opened)
}

fn open_text(text: Decoded, options: &Options) -> Result<Opened, Error> {
    match &text.head {
        head if lvm::recognises(head) => lvm::open(text),
        head if trace_xml::recognises(head) => trace_xml::open(text),
        head if json::recognises(head) && edge::recognises(head) => edge::open(text, options),
        head if json::recognises(head) => json::open(text),
        head if shdr::recognises(head) => Ok(shdr::open(text)),
        head if line_protocol::recognises(head) => Ok(line_protocol::open(text)),
        _ => Ok(text::open_table(text, options)),
    }
}
