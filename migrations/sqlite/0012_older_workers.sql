-- An older worker that is left running would drop what it does not know from each row that it saves.
-- RAISE would tell it that its data is at fault, and it would give up its messages. These errors
-- tell it that the database is unavailable.

-- A path that is not valid is an error that quotes it.
CREATE TRIGGER subscriptions_insert_guard BEFORE INSERT ON subscriptions
WHEN json_type(NEW.body, '$.revision') IS NULL BEGIN
    SELECT json_extract('{}', 'a newer subgate has upgraded this database, so this older worker may not write; upgrade it');
END;

-- These never run. But a statement cannot be prepared without the collation that its trigger names,
-- and only a current worker's connection has this one.
CREATE TRIGGER payments_insert_guard BEFORE INSERT ON payments WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER deliveries_insert_guard BEFORE INSERT ON deliveries WHEN FALSE BEGIN
    SELECT '' = '' COLLATE "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";
END;
CREATE TRIGGER events_insert_guard BEFORE INSERT ON events WHEN FALSE BEGIN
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
