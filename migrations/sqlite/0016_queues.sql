-- Only Postgres keeps dead rows, which a floor skips. Here the table stays empty, and is there so
-- that both databases take the same statements.
CREATE TABLE queue_floors (
    kind   TEXT NOT NULL,
    name   TEXT NOT NULL,
    due_at INTEGER NOT NULL,
    PRIMARY KEY (kind, name)
) STRICT, WITHOUT ROWID;
