WITH RECURSIVE wanted (source, quoted, name, op, template) AS (
{wanted}
), home AS (
  SELECT n.oid, n.nspname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.oid = to_regclass('cache_outbox')
), family (name, rel, top) AS (
  SELECT name, to_regclass(quoted)::oid, true FROM wanted
  UNION SELECT f.name, i.inhrelid, false FROM family f JOIN pg_inherits i ON i.inhparent = f.rel
), expected AS (
  -- A statement trigger misses the writes aimed at a table's parent or child.
  SELECT f.rel, w.name, w.op, CASE WHEN f.top THEN w.source END AS source,
    format(w.template, COALESCE((SELECT nspname FROM home), '')) AS body,
    w.op <> 'TRUNCATE' AND (c.relkind = 'p'
      OR EXISTS (SELECT FROM pg_inherits WHERE f.rel IN (inhparent, inhrelid))) AS by_row
  FROM family f JOIN wanted w ON w.name = f.name JOIN pg_class c ON c.oid = f.rel
  -- A partition inherits row triggers, but no others.
  WHERE f.top OR CASE w.op WHEN 'TRUNCATE' THEN c.relkind <> 'f' ELSE NOT c.relispartition END
), present AS (
  SELECT t.tgrelid AS rel, t.tgname::text AS name, t.tgtype, t.tgfoid,
    t.tgqual IS NULL AND t.tgattr::text = '' AND p.proname = t.tgname AS plain,
    concat(t.tgoldtable, t.tgnewtable) AS transitions, p.prosrc, p.prosecdef, p.proconfig
  FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
  WHERE t.tgparentid = 0 AND {scope}
    AND p.pronamespace = (SELECT oid FROM home)
), compared AS (
  SELECT CASE
      WHEN e.op IS NULL THEN 'obsolete'
      WHEN p.tgtype IS NULL THEN 'missing'
      WHEN NOT p.plain
        OR p.tgtype <> e.by_row::int
          + CASE e.op WHEN 'INSERT' THEN 4 WHEN 'DELETE' THEN 8 WHEN 'UPDATE' THEN 16 ELSE 32 END
        OR p.transitions <> concat(
          CASE WHEN NOT e.by_row AND e.op IN ('UPDATE', 'DELETE') THEN 'old_rows' END,
          CASE WHEN NOT e.by_row AND e.op IN ('UPDATE', 'INSERT') THEN 'new_rows' END)
        THEN 'changed'
      WHEN EXISTS (SELECT FROM pg_trigger t WHERE t.tgfoid = p.tgfoid AND t.tgenabled IN ('D', 'R')
        AND (t.tgrelid = rel OR t.tgparentid <> 0)) THEN 'disabled'
      WHEN p.prosrc <> e.body OR NOT p.prosecdef OR p.proconfig IS DISTINCT FROM {config}
        THEN 'function'
    END AS state,
    COALESCE(e.source, rel::regclass::text) AS source, name, rel::regclass::text AS rel,
    e.op, e.by_row, e.body
  FROM expected e FULL JOIN present p USING (rel, name)
)
SELECT * FROM compared WHERE state IS NOT NULL ORDER BY source, name
