-- A queue's statistics are soon wrong: a vacuum may find it empty just before it fills. So each
-- statement must fit only one index. The condition keeps this one from those that name no subject.
DROP INDEX pushes_subject;
CREATE INDEX pushes_subject ON pushes (outlet, subject, id) WHERE subject IS NOT NULL;
DROP INDEX pushes_event;
CREATE INDEX pushes_event ON pushes (event_seq);

-- Every row of a queue dies, so the number of live ones says little about the need for a vacuum.
-- Truncating the table would lock the writer out, and the next rows need the space again.
ALTER TABLE pushes SET (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 1000,
    vacuum_index_cleanup = on, vacuum_truncate = off);
ALTER TABLE tasks SET (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 1000,
    vacuum_index_cleanup = on, vacuum_truncate = off);

-- An outlet's row is read from its newest version, which a merged index entry would give last.
ALTER INDEX outlets_pkey SET (deduplicate_items = off);

-- No row of a queue is due before its floor. A search for due rows starts there, and so skips the
-- dead rows that an old snapshot keeps. `name` is a lane or an outlet.
CREATE TABLE queue_floors (
    kind   TEXT COLLATE "C" NOT NULL,
    name   TEXT COLLATE "C" NOT NULL,
    due_at BIGINT NOT NULL,
    PRIMARY KEY (kind, name)
);

-- Lowers a floor to the earliest row that was just written, or raises it toward the first live row.
-- It rises in steps and stays a step behind the clock, so that few transactions change it.
CREATE FUNCTION move_queue_floor(queue_kind text, queue_name text, earliest bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    step CONSTANT bigint := 100;
    highest bigint := (extract(epoch FROM clock_timestamp()) * 1000)::bigint - step;
    old_floor bigint;
    new_floor bigint;
BEGIN
    SELECT due_at INTO old_floor FROM queue_floors WHERE kind = queue_kind AND name = queue_name;
    IF earliest < old_floor THEN
        new_floor := earliest;
    ELSIF highest < old_floor + step THEN
        RETURN;
    ELSE
        old_floor := COALESCE(old_floor, -9e18);
        CASE queue_kind
        WHEN 'tasks' THEN
            SELECT due_at INTO new_floor FROM tasks WHERE lane = queue_name
            AND due_at BETWEEN old_floor AND highest ORDER BY due_at LIMIT 1;
        WHEN 'pushes' THEN
            SELECT due_at INTO new_floor FROM pushes WHERE outlet = queue_name AND failures = 0
            AND due_at BETWEEN old_floor AND highest ORDER BY due_at LIMIT 1;
        WHEN 'retries' THEN
            SELECT due_at INTO new_floor FROM pushes WHERE outlet = queue_name AND failures > 0
            AND due_at BETWEEN old_floor AND highest ORDER BY due_at LIMIT 1;
        END CASE;
        new_floor := COALESCE(new_floor, highest);
        IF new_floor < old_floor + step THEN
            RETURN;
        END IF;
    END IF;
    INSERT INTO queue_floors VALUES (queue_kind, queue_name, new_floor)
    ON CONFLICT (kind, name) DO UPDATE SET due_at = excluded.due_at;
END
$$;

-- Triggers keep the floors, because a row that any statement left below one would never be taken.
CREATE FUNCTION move_task_floors() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM move_queue_floor('tasks', lane, MIN(due_at)) FROM written GROUP BY lane;
    RETURN NULL;
END
$$;

CREATE FUNCTION move_push_floors() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM move_queue_floor(CASE WHEN failures = 0 THEN 'pushes' ELSE 'retries' END, outlet, MIN(due_at))
    FROM written GROUP BY outlet, failures = 0;
    RETURN NULL;
END
$$;

CREATE TRIGGER tasks_inserted AFTER INSERT ON tasks REFERENCING NEW TABLE AS written
FOR EACH STATEMENT EXECUTE FUNCTION move_task_floors();
CREATE TRIGGER tasks_updated AFTER UPDATE ON tasks REFERENCING NEW TABLE AS written
FOR EACH STATEMENT EXECUTE FUNCTION move_task_floors();
CREATE TRIGGER pushes_inserted AFTER INSERT ON pushes REFERENCING NEW TABLE AS written
FOR EACH STATEMENT EXECUTE FUNCTION move_push_floors();
CREATE TRIGGER pushes_updated AFTER UPDATE ON pushes REFERENCING NEW TABLE AS written
FOR EACH STATEMENT EXECUTE FUNCTION move_push_floors();
