-- The version of these tables is the highest here.
CREATE TABLE IF NOT EXISTS cache_outbox_layout (
  version INTEGER NOT NULL PRIMARY KEY
) STRICT;
-- Outside a trigger there is no RAISE, so a bad JSON path stops the script.
DELETE FROM cache_outbox_layout
WHERE json_extract('{}', IIF(version > 1, 'the outbox has a newer layout than this script', '$.none'));

-- Events that no relay has picked up yet.
CREATE TABLE IF NOT EXISTS cache_outbox (
  seq INTEGER PRIMARY KEY AUTOINCREMENT,
  id TEXT NOT NULL DEFAULT (lower(printf('%s-%s-4%.3s-8%.3s-%s', hex(randomblob(4)),
    hex(randomblob(2)), hex(randomblob(2)), hex(randomblob(2)), hex(randomblob(6))))),
  tenant TEXT,
  type TEXT NOT NULL,
  payload TEXT NOT NULL,
  created_at TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')),
  correlation_id TEXT,
  traceparent TEXT,
  tracestate TEXT,
  aggregatetype TEXT,
  aggregateid TEXT,
  aggregateversion INTEGER
) STRICT;

-- Events that have been picked up, until all sinks have them and the retention is over.
CREATE TABLE IF NOT EXISTS cache_outbox_log (
  seq INTEGER PRIMARY KEY AUTOINCREMENT,
  batch INTEGER NOT NULL,
  id TEXT NOT NULL,
  tenant TEXT,
  type TEXT NOT NULL,
  payload TEXT NOT NULL,
  created_ms INTEGER NOT NULL,
  logged_ms INTEGER NOT NULL,
  correlation_id TEXT,
  traceparent TEXT,
  tracestate TEXT,
  aggregatetype TEXT,
  aggregateid TEXT,
  aggregateversion INTEGER
) STRICT;
CREATE INDEX IF NOT EXISTS cache_outbox_log_age ON cache_outbox_log (logged_ms);

-- Every sink that a relay has registered.
CREATE TABLE IF NOT EXISTS cache_outbox_sinks (
  name TEXT NOT NULL PRIMARY KEY,
  follows TEXT,
  cooldown_ms INTEGER NOT NULL DEFAULT 0
) STRICT;
INSERT OR IGNORE INTO cache_outbox_sinks (name) VALUES ('cache');

-- What each sink has yet to get. A dead letter has no due_ms, and its since_ms is 0.
CREATE TABLE IF NOT EXISTS cache_outbox_deliveries (
  seq INTEGER NOT NULL,
  sink TEXT NOT NULL,
  due_ms INTEGER,
  since_ms INTEGER NOT NULL,
  claim INTEGER,
  attempts INTEGER NOT NULL DEFAULT 0,
  replayed INTEGER NOT NULL DEFAULT 0,
  error TEXT,
  PRIMARY KEY (seq, sink)
) STRICT;
CREATE INDEX IF NOT EXISTS cache_outbox_deliveries_due ON cache_outbox_deliveries (sink, due_ms, seq);
CREATE INDEX IF NOT EXISTS cache_outbox_deliveries_lag ON cache_outbox_deliveries (sink, since_ms) WHERE since_ms > 0;

-- Hashes of the events and aggregates delivered to sinks that skip repeats.
CREATE TABLE IF NOT EXISTS cache_outbox_seen (
  sink TEXT NOT NULL,
  subject TEXT NOT NULL,
  version INTEGER NOT NULL,
  seen_ms INTEGER NOT NULL,
  PRIMARY KEY (sink, subject)
) STRICT;
CREATE INDEX IF NOT EXISTS cache_outbox_seen_age ON cache_outbox_seen (seen_ms);

-- The generated triggers. A retired one raises nothing.
CREATE TABLE IF NOT EXISTS cache_outbox_triggers (
  name TEXT NOT NULL PRIMARY KEY,
  retired INTEGER NOT NULL DEFAULT 0
) STRICT;

INSERT OR IGNORE INTO cache_outbox_layout (version) VALUES (1);
