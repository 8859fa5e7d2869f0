-- 1 while a trigger hides that the subscription is active, and else NULL.
ALTER TABLE subscriptions ADD COLUMN hidden_active INTEGER;
UPDATE subscriptions SET hidden_active = 1 WHERE workings LIKE '%"untriggered":"active"%';

-- `waiting_since` is when a renewal fell due, once it has been begun or put off. `blocked` is 1
-- while it has the attention code `renewal_blocked`. `too_late_at` is when the next charge would be
-- skipped. It is NULL while a payment is awaited, and in rows that have not been written since.
ALTER TABLE schedules ADD COLUMN waiting_since INTEGER;
ALTER TABLE schedules ADD COLUMN blocked INTEGER NOT NULL DEFAULT 0;
ALTER TABLE schedules ADD COLUMN too_late_at INTEGER;
CREATE INDEX schedules_waiting ON schedules (account, waiting_since) WHERE waiting_since IS NOT NULL;
UPDATE schedules SET waiting_since = unsettled.since
FROM (SELECT subscription_id, MIN(open_since) AS since FROM payments
      WHERE open_since IS NOT NULL GROUP BY subscription_id) AS unsettled
WHERE schedules.id = unsettled.subscription_id AND schedules.next_charge_at IS NOT NULL;

-- The phone of each schedule that has not ended. It is not in `schedules`, whose rows every renewal
-- writes: phones come in no order, so their index would cost each renewal a page.
CREATE TABLE scheduled_phones (
    id      TEXT NOT NULL PRIMARY KEY,
    account TEXT NOT NULL,
    phone   TEXT NOT NULL
) STRICT, WITHOUT ROWID;
INSERT INTO scheduled_phones
SELECT schedules.id, schedules.account, phone FROM schedules
JOIN subscriptions ON subscriptions.id = schedules.id
WHERE schedules.status <> 'ended' AND phone IS NOT NULL;
CREATE INDEX scheduled_phones_phone ON scheduled_phones (phone, account);

INSERT INTO tasks (key, account, lane, work, due_at)
SELECT 'duplicates-' || MIN(id), account, '',
    '{"kind":"duplicate_check","subscription":"' || MIN(id) || '"}', unixepoch() * 1000
FROM scheduled_phones GROUP BY phone, account HAVING COUNT(*) > 1;
