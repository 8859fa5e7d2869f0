-- `body` is the row as JSON. The other columns repeat parts of it, only so that they can be indexed.
-- Times are milliseconds since 1970. Ids sort by age.

CREATE TABLE subscriptions (
    seq               INTEGER PRIMARY KEY,
    id                TEXT NOT NULL UNIQUE,
    account           TEXT NOT NULL,
    status            TEXT NOT NULL,
    provider_id       TEXT,
    phone             TEXT,
    customer_id       TEXT,
    reference         TEXT,
    claimed_reference TEXT,
    idempotency_key   TEXT,
    held_phone        TEXT,
    unsettled_phone   TEXT,
    in_flight_account TEXT,
    attention_since   INTEGER,
    body              TEXT NOT NULL,
    workings          TEXT NOT NULL
) STRICT;

-- One open request per account and number.
CREATE UNIQUE INDEX subscriptions_hold ON subscriptions (held_phone, account) WHERE held_phone IS NOT NULL;
CREATE UNIQUE INDEX subscriptions_provider_id ON subscriptions (provider_id, account) WHERE provider_id IS NOT NULL;
CREATE UNIQUE INDEX subscriptions_claim ON subscriptions (claimed_reference, account) WHERE claimed_reference IS NOT NULL;
CREATE UNIQUE INDEX subscriptions_key ON subscriptions (idempotency_key, account) WHERE idempotency_key IS NOT NULL;
CREATE INDEX subscriptions_shelf ON subscriptions (account, status, id);
CREATE INDEX subscriptions_reference ON subscriptions (reference, id) WHERE reference IS NOT NULL;
CREATE INDEX subscriptions_unsettled ON subscriptions (unsettled_phone) WHERE unsettled_phone IS NOT NULL;
CREATE INDEX subscriptions_in_flight ON subscriptions (in_flight_account, id) WHERE in_flight_account IS NOT NULL;
CREATE INDEX subscriptions_attention ON subscriptions (id, attention_since) WHERE attention_since IS NOT NULL;

-- Customers come in no order, so in a plain index each new row would cost a page of its own to
-- write. These are sorted within runs of 512 rows, and a search probes each run. SQLite makes such
-- a skip-scan only when its statistics allow, so they are given here.
CREATE INDEX subscriptions_phone ON subscriptions (seq / 512, phone) WHERE phone IS NOT NULL;
CREATE INDEX subscriptions_customer ON subscriptions (seq / 512, customer_id) WHERE customer_id IS NOT NULL;
ANALYZE sqlite_schema;
INSERT INTO sqlite_stat1 VALUES
    ('subscriptions', 'subscriptions_phone', '1000000 512 1'),
    ('subscriptions', 'subscriptions_customer', '1000000 512 1');

CREATE TABLE payments (
    id              TEXT NOT NULL PRIMARY KEY,
    account         TEXT NOT NULL,
    provider_id     TEXT NOT NULL,
    subscription_id TEXT,
    body            TEXT NOT NULL
) STRICT;

CREATE UNIQUE INDEX payments_provider_id ON payments (provider_id, account);
CREATE INDEX payments_account ON payments (account, id);
CREATE INDEX payments_subscription ON payments (subscription_id, id) WHERE subscription_id IS NOT NULL;

-- Here `body` is the bytes that came, or NULL once erased. `notice` is kept only while parked.
CREATE TABLE deliveries (
    id              TEXT NOT NULL PRIMARY KEY,
    account         TEXT NOT NULL,
    provider        TEXT NOT NULL,
    received_at     INTEGER NOT NULL,
    sender          TEXT,
    triggered       INTEGER NOT NULL,
    outcome         TEXT NOT NULL,
    reason          TEXT,
    subscription_id TEXT,
    event_id        TEXT,
    parked_behind   TEXT,
    notice          TEXT,
    body            BLOB
) STRICT;

CREATE INDEX deliveries_shelf ON deliveries (account, outcome, id);
CREATE INDEX deliveries_subscription ON deliveries (subscription_id) WHERE subscription_id IS NOT NULL;
CREATE INDEX deliveries_unlinked ON deliveries (id) WHERE subscription_id IS NULL;
CREATE INDEX deliveries_parked ON deliveries (id, received_at) WHERE parked_behind IS NOT NULL;

-- Writers take turns, so `seq` rises in commit order. AUTOINCREMENT keeps it rising after pruning.
CREATE TABLE events (
    seq         INTEGER PRIMARY KEY AUTOINCREMENT,
    id          TEXT NOT NULL,
    subject     TEXT NOT NULL,
    routing_key TEXT NOT NULL,
    created_at  INTEGER NOT NULL,
    body        TEXT NOT NULL
) STRICT;

CREATE INDEX events_subject ON events (subject);

CREATE TABLE pruning (events_through INTEGER NOT NULL) STRICT;
INSERT INTO pruning VALUES (0);

CREATE TABLE actions (
    seq             INTEGER PRIMARY KEY,
    subscription_id TEXT NOT NULL,
    body            TEXT NOT NULL
) STRICT;

CREATE INDEX actions_subscription ON actions (subscription_id);

-- A task waits only for those in its own `lane`. `due_at` is NULL once it has been given up.
CREATE TABLE tasks (
    key        TEXT NOT NULL PRIMARY KEY,
    account    TEXT NOT NULL,
    lane       TEXT NOT NULL,
    work       TEXT NOT NULL,
    due_at     INTEGER,
    lease      INTEGER,
    failures   INTEGER NOT NULL DEFAULT 0,
    last_error TEXT
) STRICT, WITHOUT ROWID;

CREATE INDEX tasks_due ON tasks (lane, due_at);
CREATE INDEX tasks_failing ON tasks (key) WHERE last_error IS NOT NULL;

-- How far the relay, and each sink, has come through the events.
CREATE TABLE outlets (
    name         TEXT NOT NULL PRIMARY KEY,
    position     INTEGER NOT NULL,
    lease        INTEGER,
    leased_until INTEGER NOT NULL DEFAULT 0
) STRICT;

-- Events that a sink still owes. Only the first of each subject has a `due_at`.
CREATE TABLE pushes (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    outlet     TEXT NOT NULL,
    subject    TEXT NOT NULL,
    event_seq  INTEGER NOT NULL,
    due_at     INTEGER,
    failures   INTEGER NOT NULL DEFAULT 0,
    last_error TEXT
) STRICT;

CREATE INDEX pushes_due ON pushes (outlet, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX pushes_subject ON pushes (outlet, subject, id);
CREATE INDEX pushes_event ON pushes (event_seq, outlet);
CREATE INDEX pushes_failing ON pushes (id) WHERE last_error IS NOT NULL;

-- Deliveries by outcome for each hour since 1970, and subscriptions by status under hour 0.
CREATE TABLE tallies (
    hour    INTEGER NOT NULL,
    account TEXT NOT NULL,
    word    TEXT NOT NULL,
    count   INTEGER NOT NULL,
    PRIMARY KEY (hour, account, word)
) STRICT, WITHOUT ROWID;

CREATE TABLE refusals (
    account TEXT NOT NULL,
    address TEXT NOT NULL,
    reason  TEXT NOT NULL,
    count   INTEGER NOT NULL,
    last_at INTEGER NOT NULL,
    PRIMARY KEY (account, address, reason)
) STRICT;

CREATE INDEX refusals_recent ON refusals (last_at);
