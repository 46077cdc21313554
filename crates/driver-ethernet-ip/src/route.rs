//! The way from the module that has the endpoint's address to the controller.

use std::net::Ipv4Addr;

const BACKPLANE: u8 = 1;
/// A higher port would need a longer form, and no module has one.
const HIGHEST_PORT: u8 = 14;
/// In a port's byte, it says that the link is a text and not one byte.
const LONG_LINK: u8 = 0x10;
/// Room for three networks.
pub(crate) const LONGEST_ROUTE_BYTES: usize = 64;

/// Pairs of a port to leave by and an address on its link, as they go on the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Route(pub(crate) Vec<u8>);

impl Route {
    pub(crate) fn to_slot(slot: u8) -> Self {
        Self(vec![BACKPLANE, slot])
    }

    /// From text like `1,3,2,192.0.2.20,1,0`, or `none`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut bytes = Vec::new();
        let mut parts = text.split(',').map(str::trim);
        while let Some(port) = parts.next().filter(|_| !matches!(text, "" | "none")) {
            let port = port.parse().ok().filter(|port| (1..=HIGHEST_PORT).contains(port))?;
            let link = parts.next()?;
            if let Ok(slot) = link.parse() {
                bytes.extend([port, slot]);
            } else {
                let host = link.parse::<Ipv4Addr>().ok()?.to_string();
                bytes.extend([port | LONG_LINK, host.len() as u8]);
                bytes.extend(host.bytes());
                bytes.resize(bytes.len().next_multiple_of(2), 0);
            }
        }
        (bytes.len() <= LONGEST_ROUTE_BYTES).then_some(Self(bytes))
    }
}
