-- The version of these tables is the highest here.
CREATE TABLE IF NOT EXISTS cache_outbox_layout (
  version BIGINT NOT NULL PRIMARY KEY
);
DO $$ BEGIN
  IF EXISTS (SELECT FROM cache_outbox_layout WHERE version > 1) THEN
    RAISE 'the outbox has a newer layout than this script';
  END IF;
END $$;

-- Events that no relay has picked up yet.
CREATE TABLE IF NOT EXISTS cache_outbox (
  seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  id UUID NOT NULL DEFAULT gen_random_uuid(),
  tenant TEXT,
  type TEXT NOT NULL,
  payload TEXT NOT NULL,
  created_at TIMESTAMPTZ NOT NULL DEFAULT clock_timestamp(),
  correlation_id TEXT,
  traceparent TEXT DEFAULT NULLIF(current_setting('cache_outbox.traceparent', true), ''),
  tracestate TEXT DEFAULT NULLIF(current_setting('cache_outbox.tracestate', true), ''),
  aggregatetype TEXT,
  aggregateid TEXT,
  aggregateversion BIGINT
);

-- Events that have been picked up, until all sinks have them and the retention is over.
CREATE TABLE IF NOT EXISTS cache_outbox_log (
  seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  batch BIGINT NOT NULL,
  id TEXT NOT NULL,
  tenant TEXT,
  type TEXT NOT NULL,
  payload TEXT NOT NULL,
  created_ms BIGINT NOT NULL,
  logged_ms BIGINT NOT NULL,
  correlation_id TEXT,
  traceparent TEXT,
  tracestate TEXT,
  aggregatetype TEXT,
  aggregateid TEXT,
  aggregateversion BIGINT
);
CREATE INDEX IF NOT EXISTS cache_outbox_log_age ON cache_outbox_log (logged_ms);

-- Every sink that a relay has registered.
CREATE TABLE IF NOT EXISTS cache_outbox_sinks (
  name TEXT NOT NULL PRIMARY KEY,
  follows TEXT,
  cooldown_ms BIGINT NOT NULL DEFAULT 0
);
INSERT INTO cache_outbox_sinks (name) VALUES ('cache') ON CONFLICT DO NOTHING;

-- What each sink has yet to get. A dead letter has no due_ms, and its since_ms is 0.
CREATE TABLE IF NOT EXISTS cache_outbox_deliveries (
  seq BIGINT NOT NULL,
  sink TEXT NOT NULL,
  due_ms BIGINT,
  since_ms BIGINT NOT NULL,
  claim BIGINT,
  attempts BIGINT NOT NULL DEFAULT 0,
  replayed BIGINT NOT NULL DEFAULT 0,
  error TEXT,
  PRIMARY KEY (seq, sink)
);
CREATE INDEX IF NOT EXISTS cache_outbox_deliveries_due ON cache_outbox_deliveries (sink, due_ms, seq);
CREATE INDEX IF NOT EXISTS cache_outbox_deliveries_lag ON cache_outbox_deliveries (sink, since_ms) WHERE since_ms > 0;

-- Hashes of the events and aggregates delivered to sinks that skip repeats.
CREATE TABLE IF NOT EXISTS cache_outbox_seen (
  sink TEXT NOT NULL,
  subject TEXT NOT NULL,
  version BIGINT NOT NULL,
  seen_ms BIGINT NOT NULL,
  PRIMARY KEY (sink, subject)
);
CREATE INDEX IF NOT EXISTS cache_outbox_seen_age ON cache_outbox_seen (seen_ms);

INSERT INTO cache_outbox_layout (version) VALUES (1) ON CONFLICT DO NOTHING;
