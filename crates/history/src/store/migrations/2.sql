-- Open episodes get an index, so that finding them at a start does not read every event.
ALTER TABLE events ADD open INTEGER NOT NULL DEFAULT 0;
UPDATE events SET open = 1 WHERE id IN (SELECT id FROM open_events);
CREATE INDEX events_open ON events (micros, raised, id) WHERE open;

CREATE TRIGGER events_opened AFTER INSERT ON events BEGIN
    UPDATE events SET open = NOT EXISTS (SELECT 1 FROM events WHERE episode = NEW.episode AND raised = 0)
    WHERE episode = NEW.episode AND raised = 1;
END;

DROP VIEW open_events;
CREATE VIEW open_events AS SELECT * FROM events INDEXED BY events_open WHERE open;
