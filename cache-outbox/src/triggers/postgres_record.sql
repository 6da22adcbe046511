DECLARE
  tenants text[];
  payloads text[];
  retry text;
  inserted int8;
BEGIN
  -- Reading the rows fails after some migrations, and that must not fail the write.
  BEGIN
    IF TG_LEVEL = 'ROW' THEN
      {by_row} INTO tenants, payloads;
    ELSE
      {by_statement} INTO tenants, payloads;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    tenants := NULL;
    payloads := ARRAY[{widest}];
    FOREACH retry IN ARRAY CASE TG_LEVEL WHEN 'ROW' THEN ARRAY[{row_retries}]::text[]
      ELSE ARRAY[{statement_retries}]::text[] END
    LOOP
      BEGIN
        EXECUTE retry INTO tenants, payloads USING OLD, NEW;
        EXIT;
      EXCEPTION WHEN OTHERS THEN
        NULL;
      END;
    END LOOP;
  END;
  -- Inside that block, each insert would use up a transaction id.
  IF payloads IS NOT NULL THEN
    {insert} ON CONFLICT DO NOTHING;
    GET DIAGNOSTICS inserted = ROW_COUNT;
    -- The counter is behind the rows, as after logical replication.
    IF inserted < cardinality(payloads) THEN
      PERFORM setval(counter, GREATEST(nextval(counter), (SELECT MAX(seq) FROM {outbox})))
      FROM pg_get_serial_sequence({outbox_name}, 'seq') counter;
      {insert};
    END IF;
  END IF;
