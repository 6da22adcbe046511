-- It follows `wanted (name, quoted)`, and gives a row for each table, policy and column.
found AS (
  SELECT w.name, c.oid, c.relkind, c.relrowsecurity,
    c.relpersistence = 't' OR n.nspname IN ('pg_catalog', 'information_schema') AS is_system
  FROM wanted w JOIN pg_class c ON c.oid = to_regclass(w.quoted)
  JOIN pg_namespace n ON n.oid = c.relnamespace
), family (top, rel) AS (
  SELECT oid, oid FROM found
  UNION SELECT f.top, i.inhrelid FROM family f JOIN pg_inherits i ON i.inhparent = f.rel
), typed (name, place, attname, attcollation, is_virtual, type, suffix) AS (
  SELECT f.name, a.attnum, a.attname, a.attcollation, a.attgenerated = 'v', a.atttypid, ''::text
  FROM found f JOIN pg_attribute a ON a.attrelid = f.oid WHERE a.attnum > 0 AND NOT a.attisdropped
  -- Each step goes from a domain to its base, or from an array to its elements.
  UNION ALL
  SELECT c.name, c.place, c.attname, c.attcollation, c.is_virtual,
    CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END,
    c.suffix || CASE t.typtype WHEN 'd' THEN '' ELSE '[]' END
  FROM typed c, LATERAL (SELECT * FROM pg_type WHERE oid = c.type LIMIT 1) t
  WHERE t.typtype = 'd' OR t.typcategory = 'A'
)
SELECT name, CASE
    WHEN is_system THEN 'other'
    WHEN relkind = 'v' THEN 'view'
    WHEN relkind = 'm' THEN 'materialized'
    -- A crash empties an unlogged table, and no trigger sees that.
    WHEN EXISTS (SELECT FROM family f WHERE f.top = found.oid
      AND (SELECT relkind NOT IN ('r', 'p') OR relpersistence = 'u' FROM pg_class WHERE oid = f.rel))
      THEN 'other'
    ELSE 'table'
  END, 0 AS place, CASE WHEN relkind = 'v' THEN pg_get_viewdef(oid) END, NULL::text, NULL::text,
  0::int8, 0::int8
FROM found
UNION ALL
SELECT f.name, 'policy', 0, pg_get_expr(p.polqual, p.polrelid), NULL, NULL, 0, 0
FROM found f JOIN pg_policy p ON p.polrelid = f.oid
WHERE f.relrowsecurity AND p.polcmd IN ('r', '*') AND p.polqual IS NOT NULL
UNION ALL
SELECT c.name, 'column', c.place, c.attname::text COLLATE "default", format_type(c.type, NULL) || c.suffix,
  NULLIF(l.collname::text COLLATE "default", 'default'), (l.collisdeterministic IS FALSE)::int, c.is_virtual::int
FROM typed c LEFT JOIN pg_collation l ON l.oid = c.attcollation
WHERE (SELECT typtype <> 'd' AND typcategory <> 'A' FROM pg_type WHERE oid = c.type)
ORDER BY place
