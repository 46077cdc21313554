//! SQLite: cycle history, traces, wheel state and outbox.
