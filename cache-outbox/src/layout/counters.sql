SELECT setval(counter, top)
FROM (VALUES
  (pg_get_serial_sequence('cache_outbox', 'seq'), (SELECT MAX(seq) FROM cache_outbox)),
  (pg_get_serial_sequence('cache_outbox_log', 'seq'),
    GREATEST((SELECT MAX(seq) FROM cache_outbox_log), (SELECT MAX(seq) FROM cache_outbox_deliveries)))
) counters (counter, top)
WHERE top > COALESCE(pg_sequence_last_value(counter::regclass), 0)
