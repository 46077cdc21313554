//! The primary host application's STATE.

use serde::Deserialize;

#[derive(Deserialize)]
struct State {
    online: bool,
    timestamp: u64,
}

/// Follows one host, on one connection.
pub(super) struct PrimaryHost {
    pub(super) topic: String,
    pub(super) is_online: bool,
    newest_ms: u64,
}

impl PrimaryHost {
    pub(super) fn new(id: &str) -> Self {
        Self { topic: format!("spBv1.0/STATE/{id}"), is_online: false, newest_ms: 0 }
    }

    /// A host's will carries the time of its birth, so an older message is about an earlier session.
    pub(super) fn hear(&mut self, payload: &[u8]) {
        match serde_json::from_slice::<State>(payload) {
            Ok(state) if state.timestamp >= self.newest_ms => {
                (self.is_online, self.newest_ms) = (state.online, state.timestamp);
            }
            Ok(_) => {}
            Err(error) => tracing::warn!("{} is not a Sparkplug 3.0 STATE: {error}", self.topic),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_state_at_least_as_new_as_the_last_counts() {
        let mut host = PrimaryHost::new("scada");
        let heard = [
            (r#"{"online":true,"timestamp":20}"#, true),
            (r#"{"online":false,"timestamp":19}"#, true),
            ("OFFLINE", true),
            (r#"{"online":false,"timestamp":20}"#, false),
            (r#"{"online":true,"timestamp":19}"#, false),
        ];
        for (payload, is_online) in heard {
            host.hear(payload.as_bytes());
            assert_eq!(host.is_online, is_online, "after {payload}");
        }
    }
}
