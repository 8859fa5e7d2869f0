-- An older worker that is left running would drop what it does not know from each row that it saves.
-- RAISE would tell it that its data is at fault, and it would give up its messages. This error
-- tells it that the database is unavailable.

-- These never run. But a statement cannot be prepared without the collation that its trigger names,
-- and only a current worker's connection has this one.
--
-- An insert trigger makes SQLite copy each row once more, so the tables that every webhook adds to
-- have none. Whatever adds to them also writes to one of these in the same transaction.
CREATE TRIGGER subscriptions_update_guard BEFORE UPDATE OF in_flight_account ON subscriptions WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER payments_insert_guard BEFORE INSERT ON payments WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER tallies_insert_guard BEFORE INSERT ON tallies WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER actions_insert_guard BEFORE INSERT ON actions WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER charging_insert_guard BEFORE INSERT ON charging WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER tasks_insert_guard BEFORE INSERT ON tasks WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER tasks_update_guard BEFORE UPDATE OF lease ON tasks WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER tasks_delete_guard BEFORE DELETE ON tasks WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
