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
  -- An insert inside such a block uses up a transaction id, and `ON CONFLICT` slows each row down.
  IF cardinality(payloads) > 1000 THEN
    BEGIN
      {all};
      RETURN NULL;
    EXCEPTION WHEN unique_violation THEN
      NULL;
    END;
  ELSIF cardinality(payloads) > 1 THEN
    {all} ON CONFLICT DO NOTHING;
    GET DIAGNOSTICS inserted = ROW_COUNT;
    IF inserted = cardinality(payloads) THEN
      RETURN NULL;
    END IF;
  END IF;
  -- There is one row, or a number was taken.
  FOR nth IN 1 .. COALESCE(cardinality(payloads), 0) LOOP
    {one}
  END LOOP;
