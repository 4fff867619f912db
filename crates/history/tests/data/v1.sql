-- A history of version 1. Every later release must open it, so it never changes.
PRAGMA auto_vacuum = incremental;
PRAGMA application_id = 1718382455;
PRAGMA user_version = 1;
CREATE TABLE events (
    id TEXT PRIMARY KEY NOT NULL,
    micros INTEGER NOT NULL,
    raised INTEGER NOT NULL,
    monitor TEXT NOT NULL,
    episode TEXT NOT NULL,
    delivered INTEGER NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX events_in_order ON events (micros, raised, id);
CREATE INDEX events_by_episode ON events (episode, raised);
CREATE INDEX events_undelivered ON events (micros) WHERE NOT delivered;
CREATE VIEW open_events AS SELECT * FROM events
WHERE raised AND NOT EXISTS (SELECT 1 FROM events AS later WHERE later.episode = events.episode AND later.raised = 0);
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    monitor TEXT NOT NULL,
    key TEXT NOT NULL,
    unit TEXT NOT NULL,
    UNIQUE (monitor, key, unit)
);
CREATE TABLE steps (
    id INTEGER PRIMARY KEY,
    series INTEGER NOT NULL REFERENCES series,
    length INTEGER NOT NULL,
    start INTEGER NOT NULL,
    covered REAL NOT NULL,
    total INTEGER NOT NULL,
    unlisted INTEGER NOT NULL,
    complete INTEGER NOT NULL,
    flows INTEGER NOT NULL,
    summed INTEGER NOT NULL,
    UNIQUE (series, length, start)
);
CREATE INDEX steps_by_age ON steps (length, start);
CREATE INDEX steps_to_sum ON steps (length, start) WHERE NOT summed;
CREATE TABLE flows (
    step INTEGER NOT NULL REFERENCES steps ON DELETE CASCADE,
    number INTEGER NOT NULL,
    src TEXT,
    dst TEXT,
    proto INTEGER,
    sport INTEGER,
    dport INTEGER,
    estimate INTEGER NOT NULL,
    low INTEGER NOT NULL,
    high INTEGER NOT NULL,
    enters TEXT NOT NULL,
    PRIMARY KEY (step, number)
) WITHOUT ROWID;
INSERT INTO events VALUES ('e1-raised', 1700000003200000, 1, 'victims', 'e1', 0, '{"id":"e1-raised","event":"raised","monitor":"victims","time":1700000003.2,"flow":{"key":{"dst":"198.19.0.0/24"},"estimate":5000,"low":4900,"high":5200,"large":true,"counted":true,"enters":["s1"]},"episode":"e1","unit":"packets","threshold":4000,"window":2.0}');
INSERT INTO series VALUES (1, 'victims', 'dst/24', 'packets');
INSERT INTO steps VALUES (1, 1, 60, 1699999980, 50.0, 60000, 100, 1, 1, 0);
INSERT INTO flows VALUES (1, 0, NULL, '198.19.0.0/24', NULL, NULL, NULL, 50000, 49000, 52000, '["s1"]');
