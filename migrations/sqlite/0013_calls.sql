-- Calls to providers. A call's time is in its id. `body` is a JSON array of its request, its
-- response and its error, with secrets masked. It is NULL once erased.
CREATE TABLE calls (
    id              TEXT NOT NULL PRIMARY KEY,
    account         TEXT NOT NULL,
    operation       TEXT NOT NULL,
    result          TEXT NOT NULL,
    duration_ms     INTEGER NOT NULL,
    subscription_id TEXT,
    payment_id      TEXT,
    body            TEXT
) STRICT;

CREATE INDEX calls_list ON calls (account, result, id);
CREATE INDEX calls_subscription ON calls (subscription_id) WHERE subscription_id IS NOT NULL;
CREATE INDEX calls_payment ON calls (payment_id) WHERE payment_id IS NOT NULL;
CREATE INDEX calls_unlinked ON calls (id) WHERE subscription_id IS NULL;
