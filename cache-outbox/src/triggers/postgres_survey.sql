WITH RECURSIVE wanted (source, quoted, name, op, template) AS (
{wanted}
), home AS (
  SELECT n.oid, n.nspname, c.oid AS outbox FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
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
  -- A trigger's name is that of its function, with more if another outbox's trigger had it first.
  SELECT t.tgrelid AS rel, t.tgname::text AS own_name, t.tgtype, t.tgfoid,
    CASE WHEN t.tgname::text ^@ p.proname::text THEN p.proname ELSE t.tgname END::text AS name,
    t.tgqual IS NULL AND t.tgattr::text = '' AND t.tgname::text ^@ p.proname::text AS plain,
    (SELECT has_column_privilege(p.proowner, outbox, 'payload', 'INSERT')
      AND has_schema_privilege(p.proowner, oid, 'USAGE') FROM home) AS is_authorized,
    concat(t.tgoldtable, t.tgnewtable) AS transitions, p.prosrc, p.prosecdef, p.proconfig
  FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
  WHERE t.tgparentid = 0 AND {scope}
    AND p.pronamespace = (SELECT oid FROM home)
), compared AS (
  SELECT CASE
      -- Where each tenant has a SQL schema, the search path leads to only one of the tables of a name.
      WHEN e.op IS NULL THEN CASE WHEN pg_table_is_visible(COALESCE(pg_partition_root(rel), rel))
          OR rel IN (SELECT f.rel FROM family f)
          OR NOT EXISTS (SELECT FROM wanted w WHERE w.name = p.name AND strpos(w.source, '.') = 0)
        THEN 'obsolete' END
      WHEN p.tgtype IS NULL THEN 'missing'
      WHEN NOT p.plain
        OR p.tgtype <> e.by_row::int
          + CASE e.op WHEN 'INSERT' THEN 4 WHEN 'DELETE' THEN 8 WHEN 'UPDATE' THEN 16 ELSE 32 END
        OR p.transitions <> concat(
          CASE WHEN NOT e.by_row AND e.op IN ('UPDATE', 'DELETE') THEN 'old_rows' END,
          CASE WHEN NOT e.by_row AND e.op IN ('UPDATE', 'INSERT') THEN 'new_rows' END)
        THEN 'changed'
      WHEN EXISTS (SELECT FROM pg_trigger t WHERE t.tgfoid = p.tgfoid AND t.tgenabled IN ('D', 'R')
        AND (t.tgrelid = rel OR t.tgparentid <> 0 AND t.tgrelid IN (SELECT f.rel FROM family f))) THEN 'disabled'
      WHEN NOT p.is_authorized THEN 'unauthorized'
      WHEN NOT p.prosecdef OR p.proconfig IS DISTINCT FROM {config} THEN 'function'
      WHEN p.prosrc <> e.body THEN 'body'
    END AS state,
    COALESCE(e.source, rel::regclass::text) AS source, name, rel::regclass::text AS rel,
    e.op, e.by_row, e.body, p.own_name, p.prosrc, (SELECT quote_ident(nspname) FROM home) AS home
  FROM expected e FULL JOIN present p USING (rel, name)
)
SELECT * FROM compared WHERE state IS NOT NULL ORDER BY source, name
