//! What must hold for any input to the parsers. Each function panics if it does not.

use std::time::Instant;

use grindgate_driver::Rounding;

use crate::address::Address;
use crate::cip::{self, Call, Reply};
use crate::encapsulation::{self, Envelope, Kind};
use crate::plan::Plan;
use crate::route::{LONGEST_ROUTE_BYTES, Route};
use crate::tag::Tag;

/// Text is refused with a fix, or gives a tag or a route whose requests fit the smallest message.
pub fn addresses(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let route = Route::parse(&text).unwrap_or(Route(vec![1; LONGEST_ROUTE_BYTES]));
    assert!(route.0.len().is_multiple_of(2));
    let call = Call { route, serial: 1, route_timeout_ms: 750, interval_ms: 2000 };
    match Address::parse(&text) {
        Ok(address) => {
            let path = address.path(false);
            assert!(path.len().is_multiple_of(2) && address.overlaps(&address));
            assert!(call.wrap(&cip::modify_tag(&path, 8, 1, 0)).len() <= 500);
        }
        Err(problem) => assert!(!problem.cause.is_empty() && problem.fix.ends_with('.')),
    }
}

/// Frames are refused, or give each tag at most one value in a round, and a type that can be written.
pub fn replies(mut bytes: &[u8]) {
    let texts = ["Load:low_first", "Flags[37]", "Status.15:swap_bytes", "Part:string"];
    let addresses: Vec<_> = texts.into_iter().flat_map(Address::parse).collect();
    let mut tags: Vec<_> = addresses.iter().cloned().map(Tag::new).collect();
    let (mut plan, mut handed, now) = (Plan::new(addresses), [false; 4], Instant::now());
    plan.rewind(now);
    while let Some(Ok(length)) = bytes.first_chunk().map(encapsulation::length)
        && let Some(frame) = bytes.split_off(..length)
        && !plan.is_done()
    {
        let opened = [Kind::Register, Kind::Unconnected, Kind::Connected(1)]
            .map(|kind| Envelope { kind, session: 1, sequence: 1 }.open(frame));
        for opened in opened {
            let Ok(encapsulation::Reply::Message(message)) = opened else { continue };
            if let Ok(reply) = Reply::parse(message, cip::READ_TAG) {
                tags.iter_mut().for_each(|tag| writes_what_it_read(tag, &reply));
            }
            let mut request = Vec::new();
            let count = plan.request(498, &mut request);
            let Ok(reply) = Reply::parse(message, request[0]) else { continue };
            let hand = |index, _: &_, _| assert!(!std::mem::replace(&mut handed[index], true));
            if plan.take(count, &reply, now, hand).is_err() {
                return;
            }
        }
    }
}

fn writes_what_it_read(tag: &mut Tag, reply: &Reply<'_>) {
    let Ok(Some(content)) = tag.take(reply) else { return };
    match content.and_then(|content| tag.number(content)) {
        Ok(number) => {
            let written = tag.write(number, Rounding::Nearest);
            // The highest 64-bit integers have no float of their own, and round up out of range.
            assert!(written.is_ok_and(|(_, stored)| stored == number) || number >= 2_f64.powi(63));
        }
        Err(why) => assert!(why.ends_with('.')),
    }
}
