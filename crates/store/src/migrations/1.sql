-- What each machine resumes from: the monitor's state and the standing dress advice, as JSON.
CREATE TABLE machines (
    machine TEXT PRIMARY KEY,
    state TEXT NOT NULL,
    dress TEXT
);

-- `record` is the published JSON. The other columns repeat the fields that queries filter on.
CREATE TABLE cycles (
    seq INTEGER PRIMARY KEY,
    stored_ms INTEGER NOT NULL,
    machine TEXT NOT NULL,
    cycle INTEGER NOT NULL,
    time_ms INTEGER,
    outcome TEXT NOT NULL,
    fit TEXT NOT NULL,
    dress TEXT NOT NULL,
    recipe TEXT NOT NULL,
    part_id TEXT,
    record TEXT NOT NULL
);

-- One index answers every filter, since each further index is another page written a cycle.
CREATE INDEX cycles_by_machine
    ON cycles (machine, seq, cycle, time_ms, outcome, fit, dress, recipe, part_id);

-- `seq` is that of the cycle.
CREATE TABLE traces (
    seq INTEGER PRIMARY KEY,
    stored_ms INTEGER NOT NULL,
    data BLOB NOT NULL
);

CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    stored_ms INTEGER NOT NULL,
    machine TEXT NOT NULL,
    kind TEXT NOT NULL,
    severity TEXT NOT NULL,
    record TEXT NOT NULL
);

CREATE INDEX events_by_machine ON events (machine, seq, kind, severity);

-- Messages that some lane has yet to deliver, in the order of their commits.
CREATE TABLE outbox (
    seq INTEGER PRIMARY KEY,
    stored_ms INTEGER NOT NULL,
    machine TEXT NOT NULL,
    kind TEXT NOT NULL,
    payload TEXT NOT NULL
);

-- The last `outbox.seq` that each lane has delivered.
CREATE TABLE lanes (
    lane TEXT PRIMARY KEY,
    delivered INTEGER NOT NULL
) WITHOUT ROWID;
