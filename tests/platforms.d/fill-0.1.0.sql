-- Copies one OneKey customer's subscription, payment, delivery and event.
-- A copy's id ends in its seven digits and a 0, since an id's last character has two bits of padding.
CREATE TEMP TABLE copies AS
WITH RECURSIVE serials (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM serials WHERE n < :rows),
    padded (n, shuffled) AS (
        SELECT substr(CAST(10000000 + n AS TEXT), 2),
            substr(CAST(10000000 + CAST(n AS BIGINT) * 7654321 % 10000000 AS TEXT), 2)
        FROM serials)
SELECT n, shuffled, id AS original, substr(id, 1, 22) || n || '0' AS copy
FROM subscriptions CROSS JOIN padded WHERE account = 'onekey';

INSERT INTO subscriptions (id, account, status, provider_id, phone, customer_id, reference,
    claimed_reference, body, workings)
SELECT copy, account, status, 'copy-' || n, '+551198' || shuffled, 'c-' || shuffled, copy, copy,
    replace(replace(replace(replace(replace(replace(replace(body, original, copy),
        provider_id, 'copy-' || n), '"c-7"', '"c-' || shuffled || '"'), phone, '+551198' || shuffled),
        'ana@', 'ana' || shuffled || '@'), 'Quispe', 'Quispe' || shuffled), '5678909', shuffled),
    workings
FROM (SELECT * FROM subscriptions WHERE account = 'onekey' LIMIT 1) AS one CROSS JOIN copies;

INSERT INTO payments (id, account, provider_id, subscription_id, body)
SELECT substr(id, 1, 22) || n || '0', account, 'copy-' || n, copy,
    replace(replace(replace(body, id, substr(id, 1, 22) || n || '0'), original, copy),
        provider_id, 'copy-' || n)
FROM (SELECT * FROM payments WHERE account = 'onekey' LIMIT 1) AS one CROSS JOIN copies;

INSERT INTO deliveries (id, account, provider, received_at, triggered, outcome, subscription_id, body)
SELECT substr(id, 1, 22) || n || '0', account, provider, received_at, triggered, outcome, copy, body
FROM (SELECT * FROM deliveries WHERE account = 'onekey' LIMIT 1) AS one CROSS JOIN copies;

INSERT INTO events (id, subject, routing_key, created_at, body)
SELECT substr(id, 1, 22) || n || '0', copy, routing_key, created_at,
    replace(replace(body, id, substr(id, 1, 22) || n || '0'), original, copy)
FROM (SELECT * FROM events WHERE routing_key = 'subscription.active.onekey' LIMIT 1) AS one
    CROSS JOIN copies;
