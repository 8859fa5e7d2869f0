-- Deliveries that were answered 200 and still have to reach the intake.
-- AUTOINCREMENT never reuses an id, so a late delete by another process cannot hit a newer row.
CREATE TABLE waiting (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    received_at_ms INTEGER NOT NULL,
    delivery TEXT NOT NULL
) STRICT;

-- Rows that could not be decoded. Each start puts them back in line.
CREATE TABLE set_aside (
    received_at_ms INTEGER NOT NULL,
    delivery TEXT NOT NULL
) STRICT;

-- One row that sums up `waiting`, so that the limit is checked without a scan.
CREATE TABLE totals (
    size INTEGER NOT NULL,
    bytes INTEGER NOT NULL
) STRICT;

INSERT INTO totals VALUES (0, 0);

CREATE TRIGGER count_in AFTER INSERT ON waiting BEGIN
    UPDATE totals SET size = size + 1, bytes = bytes + length(CAST(new.delivery AS BLOB));
END;

CREATE TRIGGER count_out AFTER DELETE ON waiting BEGIN
    UPDATE totals SET size = size - 1, bytes = bytes - length(CAST(old.delivery AS BLOB));
END;
