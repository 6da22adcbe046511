
// Which band and row each node is in.

const KINDS = ["table", "event", "key"];
const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;

/** One band for each scope, the broadest first. Sets each node's `band` and `rank`. */
function arrange({ graph, tables, events, keys }) {
  const scopes = new Map(Object.entries(graph.scopes));
  const names = new Set([...keys.values()].map((key) => key.data.scope));
  const bands = [...(names.size ? names : [""])]
    .map((name) => ({ name, ids: scopes.get(name)?.ids ?? [], table: [], event: [], key: [] }))
    .sort((a, b) => a.ids.length - b.ids.length || (a.name < b.name ? -1 : 1));
  const byName = new Map(bands.map((band) => [band.name, band]));

  for (const key of keys.values()) key.band = byName.get(key.data.scope);
  cluster(keys.values()).forEach((key, rank) => {
    key.rank = rank;
    key.band.key.push(key);
  });
  for (const [kind, nodes] of [["event", events], ["table", tables]]) {
    for (const node of nodes.values()) {
      const targets = new Map();
      for (const { to } of node.out) push(targets, to.band, to.rank);
      // Best is the scope with just the event's ids, and next the one that most edges lead to.
      const fits = ({ ids }) => ids.length === node.data.ids?.length && ids.every((id) => node.data.ids.includes(id));
      const [best] = [...targets].sort((a, b) => fits(b[0]) - fits(a[0]) || b[1].length - a[1].length);
      const [band, ranks] = best ?? [bands[0], [keys.size]];
      Object.assign(node, { band, rank: mean(ranks) });
      band[kind].push(node);
    }
    for (const band of bands) band[kind].sort((a, b) => a.rank - b.rank);
  }
  return bands;
}

/** Keys that share an event, or derive from each other, come next to each other. */
function cluster(keys) {
  const seen = new Set();
  const isDerived = (key) => key.in.some((link) => link.kind === "derives");
  const stack = [...keys].sort((a, b) => isDerived(a) - isDerived(b)).reverse();
  while (stack.length) {
    const node = stack.pop();
    if (seen.has(node)) continue;
    seen.add(node);
    for (const link of node.in) if (link.kind === "invalidates") stack.push(link.from);
    for (const link of node.out) {
      if (link.kind !== "flushes" && (!node.band || link.to.band === node.band)) stack.push(link.to);
    }
  }
  return [...seen].filter((node) => node.kind === "key");
}

/** The row of each shown node of a band: in order, and as level with its neighbours as there is room for. */
function rowsOf(band, isShown) {
  const [tables, events, keys] = KINDS.map((kind) => band[kind].filter(isShown));
  const height = Math.max(tables.length, events.length, keys.length);
  const rows = new Map();
  const place = (column) => {
    const wanted = column.map((node, at) => {
      const neighbours = [...node.in, ...node.out]
        .filter((link) => link.kind !== "flushes")
        .map((link) => (link.to === node ? link.from : link.to));
      const levels = neighbours.filter((other) => rows.has(other)).map((other) => rows.get(other));
      return levels.length ? mean(levels) : Math.floor((at * height) / column.length);
    });
    spread(wanted, height).forEach((row, at) => rows.set(column[at], row));
  };
  (events.length > keys.length ? [events, keys, tables] : [keys, events, tables]).forEach(place);
  return rows;
}

/** Rising rows below `height`, near those wanted. Nodes that would collide move as one run, centred on their wishes. */
function spread(wanted, height) {
  const runs = [];
  wanted.forEach((row, at) => {
    let run = { size: 1, shift: row - at };
    while (runs.length && runs.at(-1).shift > run.shift) {
      const above = runs.pop();
      const size = above.size + run.size;
      run = { size, shift: (above.shift * above.size + run.shift * run.size) / size };
    }
    runs.push(run);
  });
  const clamp = (shift) => Math.min(Math.max(Math.round(shift), 0), height - wanted.length);
  return runs.flatMap(({ size, shift }) => Array(size).fill(clamp(shift))).map((shift, at) => shift + at);
}
