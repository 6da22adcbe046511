// The graph as nodes and links, and what a selection lights.

const WIDTHS = ["exact", "tagged", "fan_out", "wide", "all_tenants"];
const isWider = (one, other) => WIDTHS.indexOf(one) > WIDTHS.indexOf(other);

/** Links are of four kinds: `raises`, `invalidates`, `flushes` and `derives`. */
function buildModel(graph) {
  // Maps, since a table may be called `constructor`.
  const nodesOf = (kind, declared) =>
    new Map(Object.entries(declared).map(([name, data]) => [name, { kind, name, data, in: [], out: [], diagnostics: [] }]));
  const tables = nodesOf("table", graph.tables);
  const events = nodesOf("event", graph.events);
  const keys = nodesOf("key", graph.keys);
  const links = [];
  const connect = (kind, from, to, facts) => {
    if (!from || !to) return;
    const link = { kind, from, to, width: "exact", every: [], missing: [], ...facts };
    for (const list of [links, from.out, to.in]) list.push(link);
  };

  for (const table of tables.values()) {
    const raises = Object.entries(table.data.raises);
    for (const name of new Set(raises.map(([, event]) => event))) {
      const writes = raises.filter(([, event]) => event === name).map(([write]) => write);
      connect("raises", table, events.get(name), { writes });
    }
  }
  for (const event of events.values()) {
    const { derived } = event.data;
    if (derived) connect("raises", tables.get(derived.table), event, { writes: derived.on });
    for (const edge of event.data.invalidates) connect("invalidates", event, keys.get(edge.key), edge);
    for (const [id, flush] of Object.entries(event.data.flush)) {
      for (const key of flush.keys) connect("flushes", event, keys.get(key), { id, width: flush.width });
    }
  }
  for (const key of keys.values()) {
    for (const [name, source] of Object.entries(key.data.from)) connect("derives", keys.get(name), key, source);
  }

  const byKind = { table: tables, event: events, key: keys };
  const diagnostics = graph.diagnostics.map((found) => ({ ...found, node: byKind[found.kind]?.get(found.subject) }));
  for (const found of diagnostics) found.node?.diagnostics.push(found);

  const nodes = [...tables.values(), ...events.values(), ...keys.values()];
  markWidest(nodes, links);
  return { graph, tables, events, keys, nodes, links, diagnostics };
}

/** Its fan-outs' names and docs. */
const fanOutWords = (graph, node) => [...node.in, ...node.out].flatMap(({ via }) => (via ? ["fan-out", via, graph.fan_outs[via]?.doc] : []));

/** An exact edge to a global key still hits every tenant, if a tenant's key is derived from it. */
function markWidest(nodes, links) {
  for (const node of nodes) node.widest = "exact";
  const pending = links.map((link) => [link.from, link.width]);
  for (const [node, width] of pending) {
    if (!isWider(width, node.widest)) continue;
    node.widest = width;
    for (const link of node.in) if (link.kind !== "flushes") pending.push([link.from, width]);
  }
}

/** What a table or an event reaches, or what reaches a key. A flush is shown, but leads no further. */
function trace(selected) {
  const [side, end] = selected.kind === "key" ? ["in", "from"] : ["out", "to"];
  const reached = new Set([selected]);
  const states = new Map();
  const links = new Set();
  for (const node of reached) {
    for (const link of node[side]) {
      // Whatever flushes a source also flushes the keys derived from it, so once is enough.
      if (link.kind === "flushes" && side === "in" && node !== selected) continue;
      links.add(link);
      if (link.kind === "flushes") states.set(link[end], "flush");
      else reached.add(link[end]);
    }
  }
  for (const node of reached) states.set(node, node === selected ? "selected" : "lit");
  return { states, links };
}

function push(map, key, value) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(value);
}
