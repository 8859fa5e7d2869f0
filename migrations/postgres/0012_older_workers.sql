-- An older worker that is left running would drop what it does not know from each row that it saves.
-- Every worker takes the writers' lock, and a current one also sets subgate.format. A person's own
-- statements take no such lock, so they still work. Whatever adds a delivery or an event also
-- writes to one of these tables.
CREATE FUNCTION refuse_older_worker() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
               AND objid = format('%I.events', TG_TABLE_SCHEMA)::regclass::oid) THEN
        -- With this code, the worker leaves its messages in their queues.
        RAISE object_not_in_prerequisite_state USING MESSAGE =
            'a newer subgate has upgraded this database, so this older worker may not write; upgrade it';
    END IF;
    RETURN NULL;
END
$$;

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['subscriptions', 'payments', 'tallies', 'actions', 'tasks',
                                'charging'] LOOP
        EXECUTE format(
            'CREATE TRIGGER refuse_older_worker BEFORE INSERT OR UPDATE OR DELETE ON %I
             FOR EACH STATEMENT WHEN (current_setting(%L, true) IS DISTINCT FROM %L)
             EXECUTE FUNCTION refuse_older_worker()', name, 'subgate.format', '1');
    END LOOP;
END
$$;
