-- A journal as format 1 wrote it. Every later release must open it.
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    source TEXT NOT NULL,
    key TEXT NOT NULL,
    own_clock INTEGER NOT NULL,
    time_ms INTEGER NOT NULL,
    kind TEXT NOT NULL,
    value REAL NOT NULL,
    minutes REAL,
    arrived_ms INTEGER NOT NULL,
    utc_offset_s INTEGER NOT NULL,
    withdrawn_ms INTEGER,
    UNIQUE (source, key, arrived_ms)
);
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY,
    time_ms INTEGER NOT NULL,
    kind TEXT NOT NULL,
    state TEXT NOT NULL,
    message TEXT NOT NULL,
    glucose_mgdl REAL,
    estimated INTEGER NOT NULL,
    snoozed_until_ms INTEGER,
    utc_offset_s INTEGER NOT NULL
);
CREATE TABLE notes (
    owner TEXT NOT NULL,
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (owner, name)
) WITHOUT ROWID;
CREATE TABLE snapshot (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    time_ms INTEGER NOT NULL,
    state BLOB NOT NULL
);
PRAGMA application_id = 1198277988;
PRAGMA user_version = 1;
INSERT INTO events VALUES
    (1, 'ble_cgm C0:12:34:56:78:9A', '7', 0, 1780000000000, 'cgm', 64.5, NULL, 1780000001250, 7200, NULL),
    (2, 'nightscout_api', 'a:carbs', 1, 1779999400000, 'carbs', 30, 180, 1780000010000, 7200, 1780000020000),
    (3, 'nightscout_api', 'a:carbs', 1, 1779999400000, 'carbs', 20, 180, 1780000020000, 7200, NULL),
    (4, 'user', 'b', 0, 1780000060000, 'snooze', 2, 30, 1780000060000, 7200, NULL);
INSERT INTO alerts VALUES
    (1, 1780000001250, 'low', 'raised', 'Low: 64 mg/dL', 64.5, 0, NULL, 7200),
    (2, 1780000060000, 'low', 'snoozed', 'Snoozed', NULL, 0, 1780001860000, 7200);
INSERT INTO notes VALUES ('ble_cgm C0:12:34:56:78:9A', 'last', '7');
INSERT INTO snapshot VALUES (1, 1780000060000, x'00');
COMMIT;
