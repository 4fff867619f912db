CREATE TABLE events (
    id TEXT PRIMARY KEY NOT NULL,
    micros INTEGER NOT NULL,    -- since the Unix epoch
    raised INTEGER NOT NULL,    -- 0 for cleared
    monitor TEXT NOT NULL,
    episode TEXT NOT NULL,
    delivered INTEGER NOT NULL,
    body TEXT NOT NULL          -- the JSON of the API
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
    length INTEGER NOT NULL,    -- seconds
    start INTEGER NOT NULL,     -- Unix seconds
    covered REAL NOT NULL,      -- the seconds for which there is data
    total INTEGER NOT NULL,
    unlisted INTEGER NOT NULL,  -- the most that a flow without a row can have had
    complete INTEGER NOT NULL,
    flows INTEGER NOT NULL,     -- how many rows it has in flows
    summed INTEGER NOT NULL,    -- 1 once it is part of a longer step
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
    enters TEXT NOT NULL,       -- a JSON list of switches
    PRIMARY KEY (step, number)
) WITHOUT ROWID;
