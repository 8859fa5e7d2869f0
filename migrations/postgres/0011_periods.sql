-- A subscription's record keeps its newest periods. This table has the older ones, which no rule
-- reads. `position` sorts them by their first day.
CREATE TABLE periods (
    subscription_id TEXT COLLATE "C" NOT NULL,
    position TEXT COLLATE "C" NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (subscription_id, position)
);

-- The subscriptions up to this id were stored by an earlier version, and have yet to be given their
-- periods and their `access`. The row is deleted once all have them.
CREATE TABLE period_backfill (
    last_id TEXT COLLATE "C" NOT NULL PRIMARY KEY
);

INSERT INTO period_backfill (last_id) SELECT id FROM subscriptions ORDER BY id DESC LIMIT 1;
