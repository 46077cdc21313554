//! The chatter watch on the vibration signal.
