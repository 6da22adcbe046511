
DECLARE
  outbox_schema name := (SELECT n.nspname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid = 'cache_outbox'::regclass);
  drift record;
BEGIN
{probes}
FOR drift IN
-- A table that has become a partition must lose its own trigger before it inherits one of that name.
SELECT * FROM ({survey}) found ORDER BY state <> 'obsolete', source, name
LOOP
  IF drift.state IN ('obsolete', 'changed', 'disabled') THEN
    EXECUTE format('DROP TRIGGER %I ON %s', drift.own_name, drift.rel);
  END IF;
  CONTINUE WHEN drift.state = 'obsolete';
  -- It runs as its owner, so that whoever may write to the table needs no right to the outbox.
  EXECUTE format('CREATE OR REPLACE FUNCTION %I.%I() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
    {settings} AS %L', outbox_schema, drift.name, drift.body);
  EXECUTE format('REVOKE ALL ON FUNCTION %I.%I() FROM PUBLIC', outbox_schema, drift.name);
  IF NOT (SELECT has_column_privilege(proowner, 'cache_outbox', 'payload', 'INSERT')
      AND has_schema_privilege(proowner, pronamespace, 'USAGE')
    FROM pg_proc WHERE oid = format('%I.%I()', outbox_schema, drift.name)::regprocedure)
  THEN
    EXECUTE format('ALTER FUNCTION %I.%I() OWNER TO CURRENT_USER', outbox_schema, drift.name);
  END IF;
  CONTINUE WHEN drift.state IN ('function', 'body', 'unauthorized');
  EXECUTE format('CREATE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION %I.%I()',
    drift.name || CASE WHEN EXISTS (SELECT FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
        JOIN pg_namespace n ON n.oid = p.pronamespace
        WHERE t.tgrelid = drift.rel::regclass AND t.tgname = drift.name AND n.nspname <> outbox_schema)
      THEN '_' || to_hex('cache_outbox'::regclass::oid::int8) ELSE '' END,
    drift.op, drift.rel, CASE
      WHEN drift.by_row THEN 'FOR EACH ROW'
      WHEN drift.op = 'INSERT' THEN 'REFERENCING NEW TABLE AS new_rows'
      WHEN drift.op = 'UPDATE' THEN 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows'
      WHEN drift.op = 'DELETE' THEN 'REFERENCING OLD TABLE AS old_rows'
    END, outbox_schema, drift.name);
END LOOP;
FOR drift IN
  SELECT p.proname FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE n.nspname = outbox_schema AND {scope}
    AND p.prorettype = 'trigger'::regtype AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid)
LOOP
  EXECUTE format('DROP FUNCTION %I.%I()', outbox_schema, drift.proname);
END LOOP;
END
