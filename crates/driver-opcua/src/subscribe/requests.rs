//! How many publish requests to leave with the server.
//!
//! It can send only while it holds one, and the next is a round trip away. They are topped up
//! only when few are left, so that the code that sends them is woken less often.

/// They are topped up to the first number when the second are left.
pub(super) const MOST: usize = 6;
const LEAST: usize = 2;

pub(super) struct Requests {
    /// As many as the server is known to hold.
    most: usize,
}

impl Requests {
    pub(super) fn new() -> Self {
        Self { most: MOST }
    }

    /// How many to send, with this many unanswered.
    pub(super) fn due(&self, unanswered: usize) -> usize {
        if unanswered <= LEAST { self.most.saturating_sub(unanswered) } else { 0 }
    }

    /// The server has turned one back as too many. False if it would not even hold one.
    pub(super) fn refused(&mut self) -> bool {
        self.most = self.most.saturating_sub(1);
        self.most > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many are sent after each of eight answers by a server that holds this many.
    fn sent(room: usize) -> Vec<usize> {
        let mut requests = Requests::new();
        (room..MOST).for_each(|_| assert!(requests.refused()));
        let mut unanswered = requests.due(0);
        let answer = |_| {
            let due = requests.due(unanswered - 1);
            unanswered += due;
            unanswered -= 1;
            assert!((room.min(LEAST + 1)..=room).contains(&unanswered));
            due
        };
        (0..8).map(answer).collect()
    }

    #[test]
    fn requests_go_out_together_and_never_beyond_what_the_server_holds() {
        assert_eq!(sent(6), [0, 0, 0, 4, 0, 0, 0, 4]);
        assert_eq!(sent(4), [0, 2, 0, 2, 0, 2, 0, 2]);
        assert_eq!([sent(3), sent(2), sent(1)].concat(), [1; 24]);
    }

    #[test]
    fn a_server_that_holds_none_is_given_up() {
        let mut requests = Requests::new();
        assert_eq!((0..MOST).filter(|_| requests.refused()).count(), MOST - 1);
    }
}
