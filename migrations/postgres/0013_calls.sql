-- Calls to providers. A call's time is in its id. `body` is a JSON array of its request, its
-- response and its error, with secrets masked. It is NULL once erased.
CREATE TABLE calls (
    id              TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    account         TEXT COLLATE "C" NOT NULL,
    operation       TEXT NOT NULL,
    result          TEXT COLLATE "C" NOT NULL,
    duration_ms     BIGINT NOT NULL,
    subscription_id TEXT COLLATE "C",
    payment_id      TEXT COLLATE "C",
    body            TEXT
);

CREATE INDEX calls_list ON calls (account, result, id);
CREATE INDEX calls_subscription ON calls (subscription_id) WHERE subscription_id IS NOT NULL;
CREATE INDEX calls_payment ON calls (payment_id) WHERE payment_id IS NOT NULL;
CREATE INDEX calls_unlinked ON calls (id) WHERE subscription_id IS NULL;
