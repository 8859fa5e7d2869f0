-- `refunded_at` is the latest time of a payment's refunds, and NULL if it has none.
ALTER TABLE payments ADD COLUMN updated_at BIGINT;
ALTER TABLE payments ADD COLUMN refunded_at BIGINT;
UPDATE payments SET (updated_at, refunded_at) = (
    SELECT changed, CASE WHEN status = 'refunded' OR refunded_amount IS NOT NULL
        OR workings -> 'refunds' IS NOT NULL THEN changed END
    FROM json_to_record(body::json) AS own (updated_at timestamptz, refunded_amount text, workings json),
        floor(extract(epoch FROM own.updated_at) * 1000) AS changed
);
CREATE INDEX payments_updated ON payments (updated_at, id);
CREATE INDEX payments_refunded ON payments (id, refunded_at) WHERE refunded_at IS NOT NULL;

-- The totals of the payments that were created in each hour since 1970. `amount` is in
-- ten-thousandths of the currency. `currency` is empty for payments whose amount is not known.
CREATE TABLE totals (
    hour BIGINT NOT NULL,
    account TEXT COLLATE "C" NOT NULL,
    total TEXT COLLATE "C" NOT NULL,
    currency TEXT COLLATE "C" NOT NULL,
    count BIGINT NOT NULL,
    amount BIGINT NOT NULL,
    PRIMARY KEY (hour, account, total, currency)
);

-- The old totals counted events, and so kept refunds and failures that later succeeded. They are
-- added up again from the payments, by the rule of `Payment::shares`.
DROP TABLE payment_totals;
WITH stored AS (
    SELECT floor(extract(epoch FROM created_at) / 3600)::bigint AS hour,
        account, status, currency, amount,
        COALESCE(refunded_amount, CASE WHEN status = 'refunded' THEN amount END) AS refunded,
        CASE WHEN status <> 'failed' THEN 'collected'
            WHEN error ->> 'code' IN ('not_listed', 'not_captured', 'resolved')
                OR workings #>> '{charge,failed_by}' IS NOT NULL THEN 'not_completed'
            ELSE 'declined' END AS total
    FROM payments, json_to_record(body::json) AS own (
        created_at timestamptz, currency text, amount text, refunded_amount text, error json, workings json)
    WHERE status IN ('failed', 'succeeded', 'refunded')
), in_units AS MATERIALIZED (
    SELECT hour, account, status, total, currency,
        CASE WHEN amount ~ '^[0-9]{1,12}(\.[0-9]{1,4})?$'
                THEN (amount::numeric * 10000)::bigint END AS amount,
        CASE WHEN refunded ~ '^[0-9]{1,12}(\.[0-9]{1,4})?$'
                THEN (refunded::numeric * 10000)::bigint END AS refunded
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
