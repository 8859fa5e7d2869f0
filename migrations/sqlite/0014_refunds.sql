-- `refunded_at` is the latest time of a payment's refunds, and NULL if it has none.
ALTER TABLE payments ADD COLUMN updated_at INTEGER;
ALTER TABLE payments ADD COLUMN refunded_at INTEGER;
UPDATE payments SET updated_at = unixepoch(substr(body ->> '$.updated_at', 1, 19)) * 1000
        + CAST(substr(rtrim(substr(body ->> '$.updated_at', 21), 'Z') || '000', 1, 3) AS INTEGER);
UPDATE payments SET refunded_at = updated_at
WHERE status = 'refunded' OR body ->> '$.refunded_amount' IS NOT NULL
    OR body ->> '$.workings.refunds' IS NOT NULL;
CREATE INDEX payments_updated ON payments (updated_at, id);
CREATE INDEX payments_refunded ON payments (id, refunded_at) WHERE refunded_at IS NOT NULL;

-- The totals of the payments that were created in each hour since 1970. `amount` is in
-- ten-thousandths of the currency. `currency` is empty for payments whose amount is not known.
CREATE TABLE totals (
    hour INTEGER NOT NULL,
    account TEXT NOT NULL,
    total TEXT NOT NULL,
    currency TEXT NOT NULL,
    count INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    PRIMARY KEY (hour, account, total, currency)
) STRICT, WITHOUT ROWID;

-- The old totals counted events, and so kept refunds and failures that later succeeded. They are
-- added up again from the payments, by the rule of `Payment::shares`.
DROP TABLE payment_totals;
WITH stored AS (
    SELECT unixepoch(substr(body ->> '$.created_at', 1, 19)) / 3600 AS hour,
        account, status,
        body ->> '$.currency' AS currency,
        body ->> '$.amount' AS amount,
        COALESCE(body ->> '$.refunded_amount',
            CASE WHEN status = 'refunded' THEN body ->> '$.amount' END) AS refunded,
        CASE WHEN status <> 'failed' THEN 'collected'
            WHEN body ->> '$.error.code' IN ('not_listed', 'not_captured', 'resolved')
                OR body ->> '$.workings.charge.failed_by' IS NOT NULL THEN 'not_completed'
            ELSE 'declined' END AS total
    FROM payments WHERE status IN ('failed', 'succeeded', 'refunded')
), in_units AS (
    SELECT hour, account, status, total, currency,
        CASE WHEN instr(amount || '.', '.') <= 13 AND length(amount) - instr(amount || '.', '.') <= 4
                THEN CAST(amount AS INTEGER) * 10000
                    + CAST(substr(substr(amount, instr(amount || '.', '.') + 1) || '0000', 1, 4) AS INTEGER) END AS amount,
        CASE WHEN instr(refunded || '.', '.') <= 13 AND length(refunded) - instr(refunded || '.', '.') <= 4
                THEN CAST(refunded AS INTEGER) * 10000
                    + CAST(substr(substr(refunded, instr(refunded || '.', '.') + 1) || '0000', 1, 4) AS INTEGER) END AS refunded
    FROM stored
), known AS MATERIALIZED (
    SELECT hour, account, status, total,
        CASE WHEN amount IS NOT NULL THEN COALESCE(currency, '') ELSE '' END AS currency,
        CASE WHEN currency IS NOT NULL THEN COALESCE(amount, 0) ELSE 0 END AS amount,
        CASE WHEN currency IS NOT NULL AND amount IS NOT NULL AND status <> 'failed'
            THEN COALESCE(refunded, 0) ELSE 0 END AS refunded
    FROM in_units
)
INSERT INTO totals (hour, account, total, currency, count, amount)
SELECT hour, account, total, currency,
    SUM(CASE WHEN status = 'refunded' THEN 0 ELSE 1 END), SUM(amount - refunded)
FROM known GROUP BY hour, account, total, currency
UNION ALL
SELECT hour, account, 'refunded', currency, COUNT(*), SUM(refunded)
FROM known WHERE status = 'refunded' OR refunded > 0 GROUP BY hour, account, currency;
