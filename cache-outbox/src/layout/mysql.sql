-- Send MySQL these statements one at a time, as its client does. From one string it keeps the
-- semicolon after each trigger, and a mysqldump of that cannot be restored. MariaDB takes both.

-- The version of these tables is the highest here.
CREATE TABLE IF NOT EXISTS cache_outbox_layout (
  version BIGINT NOT NULL PRIMARY KEY
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;
-- Outside a routine there is no SIGNAL, so an unknown column stops the script.
SET @cachegraph = IF(EXISTS (SELECT 1 FROM cache_outbox_layout WHERE version > 1),
  'DO `the outbox has a newer layout than this script`', 'DO 0');
PREPARE cachegraph FROM @cachegraph;
DEALLOCATE PREPARE cachegraph;

-- Events that no relay has picked up yet.
CREATE TABLE IF NOT EXISTS cache_outbox (
  seq BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  id VARCHAR(64) NOT NULL DEFAULT (UUID()),
  tenant LONGTEXT,
  type LONGTEXT NOT NULL,
  payload LONGTEXT NOT NULL,
  created_at DATETIME(6) NOT NULL DEFAULT (UTC_TIMESTAMP(6)),
  correlation_id LONGTEXT,
  traceparent LONGTEXT,
  tracestate LONGTEXT,
  aggregatetype LONGTEXT,
  aggregateid LONGTEXT,
  aggregateversion BIGINT
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- Events that have been picked up, until all sinks have them and the retention is over.
CREATE TABLE IF NOT EXISTS cache_outbox_log (
  seq BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  batch BIGINT NOT NULL,
  id VARCHAR(64) NOT NULL,
  tenant LONGTEXT,
  type LONGTEXT NOT NULL,
  payload LONGTEXT NOT NULL,
  created_ms BIGINT NOT NULL,
  logged_ms BIGINT NOT NULL,
  correlation_id LONGTEXT,
  traceparent LONGTEXT,
  tracestate LONGTEXT,
  aggregatetype LONGTEXT,
  aggregateid LONGTEXT,
  aggregateversion BIGINT,
  INDEX cache_outbox_log_age (logged_ms)
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- Every sink that a relay has registered.
CREATE TABLE IF NOT EXISTS cache_outbox_sinks (
  name VARCHAR(64) NOT NULL PRIMARY KEY,
  follows VARCHAR(64),
  cooldown_ms BIGINT NOT NULL DEFAULT 0
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;
INSERT IGNORE INTO cache_outbox_sinks (name) VALUES ('cache');

-- What each sink has yet to get. A dead letter has no due_ms, and its since_ms is 0.
CREATE TABLE IF NOT EXISTS cache_outbox_deliveries (
  seq BIGINT NOT NULL,
  sink VARCHAR(64) NOT NULL,
  due_ms BIGINT,
  since_ms BIGINT NOT NULL,
  claim BIGINT,
  attempts BIGINT NOT NULL DEFAULT 0,
  replayed BIGINT NOT NULL DEFAULT 0,
  error LONGTEXT,
  PRIMARY KEY (seq, sink),
  INDEX cache_outbox_deliveries_due (sink, due_ms, seq),
  INDEX cache_outbox_deliveries_lag (sink, since_ms)
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- Hashes of the events and aggregates delivered to sinks that skip repeats.
CREATE TABLE IF NOT EXISTS cache_outbox_seen (
  sink VARCHAR(64) NOT NULL,
  subject VARCHAR(64) NOT NULL,
  version BIGINT NOT NULL,
  seen_ms BIGINT NOT NULL,
  PRIMARY KEY (sink, subject),
  INDEX cache_outbox_seen_age (seen_ms)
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

-- The generated triggers. A retired one raises nothing. `timestamps` has a digit for each column
-- that holds a date id: 1 if it is a TIMESTAMP.
CREATE TABLE IF NOT EXISTS cache_outbox_triggers (
  name VARCHAR(64) NOT NULL PRIMARY KEY,
  retired BIGINT NOT NULL DEFAULT 0,
  timestamps VARCHAR(255) NOT NULL DEFAULT ''
) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin;

INSERT IGNORE INTO cache_outbox_layout (version) VALUES (1);
