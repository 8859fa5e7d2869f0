-- Copies one Monnet customer's subscription, paid renewal, schedule and its task.
-- A copy's id ends in its seven digits and a 0, since an id's last character has two bits of padding.
CREATE TEMP TABLE copies AS
WITH RECURSIVE serials (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM serials WHERE n < :rows),
    padded (n, shuffled) AS (
        SELECT substr(CAST(10000000 + n AS TEXT), 2),
            substr(CAST(10000000 + CAST(n AS BIGINT) * 7654321 % 10000000 AS TEXT), 2)
        FROM serials)
SELECT n, shuffled, id AS original, substr(id, 1, 22) || n || '0' AS copy
FROM subscriptions CROSS JOIN padded WHERE reference = 'paid';

INSERT INTO subscriptions (id, account, status, provider_id, phone, reference, body, workings)
SELECT copy, account, status, 'copy-' || n, '+5197' || shuffled, copy,
    replace(replace(replace(replace(body, original, copy), provider_id, 'copy-' || n),
        phone, '+5197' || shuffled), '"reference":"paid"', '"reference":"' || copy || '"'),
    workings
FROM subscriptions CROSS JOIN copies WHERE reference = 'paid';

INSERT INTO payments (id, account, provider_id, subscription_id, charge_key, body)
SELECT substr(id, 1, 22) || n || '0', account, 'sg' || shuffled, copy, replace(charge_key, original, copy),
    replace(replace(replace(body, id, substr(id, 1, 22) || n || '0'), original, copy),
        provider_id, 'sg' || shuffled)
FROM payments CROSS JOIN copies WHERE subscription_id = (SELECT original FROM copies LIMIT 1);

INSERT INTO schedules (id, account, status, imported, next_charge_at, forecast)
SELECT copy, account, status, imported, next_charge_at, forecast
FROM schedules CROSS JOIN copies WHERE id = (SELECT original FROM copies LIMIT 1);

INSERT INTO tasks (key, account, lane, work, due_at)
SELECT replace(key, original, copy), account, lane, replace(work, original, copy), due_at
FROM tasks CROSS JOIN copies WHERE key = (SELECT 'schedule-' || original FROM copies LIMIT 1);
