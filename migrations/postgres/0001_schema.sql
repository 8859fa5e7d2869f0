-- `body` is the row as JSON. The other columns repeat parts of it, only so that they can be indexed.
-- Times are milliseconds since 1970. Ids sort by age, byte by byte, hence COLLATE "C".

CREATE TABLE subscriptions (
    id                TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    account           TEXT COLLATE "C" NOT NULL,
    status            TEXT COLLATE "C" NOT NULL,
    provider_id       TEXT COLLATE "C",
    phone             TEXT COLLATE "C",
    customer_id       TEXT COLLATE "C",
    reference         TEXT COLLATE "C",
    claimed_reference TEXT COLLATE "C",
    idempotency_key   TEXT COLLATE "C",
    held_phone        TEXT COLLATE "C",
    unsettled_phone   TEXT COLLATE "C",
    in_flight_account TEXT COLLATE "C",
    attention_since   BIGINT,
    body              TEXT NOT NULL,
    workings          TEXT NOT NULL
);

-- One open request per account and number.
CREATE UNIQUE INDEX subscriptions_hold ON subscriptions (held_phone, account) WHERE held_phone IS NOT NULL;
CREATE UNIQUE INDEX subscriptions_provider_id ON subscriptions (provider_id, account) WHERE provider_id IS NOT NULL;
CREATE UNIQUE INDEX subscriptions_claim ON subscriptions (claimed_reference, account) WHERE claimed_reference IS NOT NULL;
CREATE UNIQUE INDEX subscriptions_key ON subscriptions (idempotency_key, account) WHERE idempotency_key IS NOT NULL;
CREATE INDEX subscriptions_shelf ON subscriptions (account, status, id);
CREATE INDEX subscriptions_phone ON subscriptions (phone) WHERE phone IS NOT NULL;
CREATE INDEX subscriptions_customer ON subscriptions (customer_id) WHERE customer_id IS NOT NULL;
CREATE INDEX subscriptions_reference ON subscriptions (reference, id) WHERE reference IS NOT NULL;
CREATE INDEX subscriptions_unsettled ON subscriptions (unsettled_phone) WHERE unsettled_phone IS NOT NULL;
CREATE INDEX subscriptions_in_flight ON subscriptions (in_flight_account, id) WHERE in_flight_account IS NOT NULL;
CREATE INDEX subscriptions_attention ON subscriptions (id, attention_since) WHERE attention_since IS NOT NULL;

CREATE TABLE payments (
    id              TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    account         TEXT COLLATE "C" NOT NULL,
    provider_id     TEXT COLLATE "C" NOT NULL,
    subscription_id TEXT COLLATE "C",
    body            TEXT NOT NULL
);

CREATE UNIQUE INDEX payments_provider_id ON payments (provider_id, account);
CREATE INDEX payments_account ON payments (account, id);
CREATE INDEX payments_subscription ON payments (subscription_id, id) WHERE subscription_id IS NOT NULL;

-- Here `body` is the bytes that came, or NULL once erased. `notice` is kept only while parked.
CREATE TABLE deliveries (
    id              TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    account         TEXT COLLATE "C" NOT NULL,
    provider        TEXT NOT NULL,
    received_at     BIGINT NOT NULL,
    sender          TEXT,
    triggered       BIGINT NOT NULL,
    outcome         TEXT COLLATE "C" NOT NULL,
    reason          TEXT,
    subscription_id TEXT COLLATE "C",
    event_id        TEXT,
    parked_behind   TEXT COLLATE "C",
    notice          TEXT,
    body            BYTEA
);

CREATE INDEX deliveries_shelf ON deliveries (account, outcome, id);
CREATE INDEX deliveries_subscription ON deliveries (subscription_id) WHERE subscription_id IS NOT NULL;
CREATE INDEX deliveries_unlinked ON deliveries (id) WHERE subscription_id IS NULL;
CREATE INDEX deliveries_parked ON deliveries (id, received_at) WHERE parked_behind IS NOT NULL;

-- Writers take turns, so `seq` rises in commit order.
CREATE TABLE events (
    seq         BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id          TEXT COLLATE "C" NOT NULL,
    subject     TEXT COLLATE "C" NOT NULL,
    routing_key TEXT NOT NULL,
    created_at  BIGINT NOT NULL,
    body        TEXT NOT NULL
);

CREATE INDEX events_subject ON events (subject, seq);

-- Wakes the feed, the relay and the sinks in every process.
CREATE FUNCTION announce_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NOTIFY subgate_events;
    RETURN NULL;
END
$$;

CREATE TRIGGER events_announce AFTER INSERT ON events FOR EACH STATEMENT EXECUTE FUNCTION announce_events();

CREATE TABLE pruning (events_through BIGINT NOT NULL);
INSERT INTO pruning VALUES (0);

CREATE TABLE actions (
    seq             BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    subscription_id TEXT COLLATE "C" NOT NULL,
    body            TEXT NOT NULL
);

CREATE INDEX actions_subscription ON actions (subscription_id);

-- A task waits only for those in its own `lane`. `due_at` is NULL once it has been given up.
CREATE TABLE tasks (
    key        TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    lane       TEXT COLLATE "C" NOT NULL,
    work       TEXT NOT NULL,
    due_at     BIGINT,
    lease      BIGINT,
    failures   BIGINT NOT NULL DEFAULT 0,
    last_error TEXT
);

CREATE INDEX tasks_due ON tasks (lane, due_at);
CREATE INDEX tasks_failing ON tasks (key) WHERE last_error IS NOT NULL;

-- How far the relay, and each sink, has come through the events.
CREATE TABLE outlets (
    name         TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    position     BIGINT NOT NULL,
    lease        BIGINT,
    leased_until BIGINT NOT NULL DEFAULT 0
);

-- Events that a sink still owes. Only the first of each subject has a `due_at`.
CREATE TABLE pushes (
    id         BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    outlet     TEXT COLLATE "C" NOT NULL,
    subject    TEXT COLLATE "C" NOT NULL,
    event_seq  BIGINT NOT NULL,
    due_at     BIGINT,
    failures   BIGINT NOT NULL DEFAULT 0,
    last_error TEXT
);

CREATE INDEX pushes_due ON pushes (outlet, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX pushes_subject ON pushes (outlet, subject, id);
CREATE INDEX pushes_event ON pushes (event_seq, outlet);
CREATE INDEX pushes_failing ON pushes (id) WHERE last_error IS NOT NULL;

-- Deliveries by outcome for each hour since 1970, and subscriptions by status under hour 0.
CREATE TABLE tallies (
    hour    BIGINT NOT NULL,
    account TEXT COLLATE "C" NOT NULL,
    word    TEXT COLLATE "C" NOT NULL,
    count   BIGINT NOT NULL,
    PRIMARY KEY (hour, account, word)
);

CREATE TABLE refusals (
    account TEXT COLLATE "C" NOT NULL,
    address TEXT COLLATE "C" NOT NULL,
    reason  TEXT COLLATE "C" NOT NULL,
    count   BIGINT NOT NULL,
    last_at BIGINT NOT NULL,
    PRIMARY KEY (account, address, reason)
);

CREATE INDEX refusals_recent ON refusals (last_at);
