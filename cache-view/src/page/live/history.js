
// Rates, from the differences between answers. Only answers of one process are compared, by that
// process's own clock, so a restart or a load balancer makes no false rate.

const WINDOW_MS = 60_000;

/** By id, the processes that have answered within the window: their `samples`, and the `view` of the last. */
const processes = new Map();

/** Whether processes take turns to answer. After a restart the old one never answers again. */
let takeTurns = false;
let lastId = null;

/** In a view, each key and event has `total` counters and, after the process's first answer, `recent` ones over `seconds`. */
function remember({ figures, schema }) {
  const named = (list) => new Map(list.map((counters) => [counters.name, counters]));
  const last = { at: figures.uptimeSeconds * 1000, keys: named(figures.stats.keys), events: named(figures.stats.events) };
  const earlier = (processes.get(figures.process.id)?.samples ?? []).filter(({ at }) => at < last.at && last.at - at <= WINDOW_MS);
  const [first] = earlier;
  const compared = (kind) =>
    new Map([...last[kind]].map(([name, total]) => [name, { total, recent: first ? since(first[kind].get(name), total) : null }]));
  const view = {
    ...figures,
    schema,
    keys: compared("keys"),
    events: compared("events"),
    seconds: first ? (last.at - first.at) / 1000 : null,
    received: Date.now(),
  };
  takeTurns = processes.has(figures.process.id) ? processes.size > 1 && (takeTurns || figures.process.id !== lastId) : takeTurns;
  lastId = figures.process.id;
  processes.set(figures.process.id, { samples: [...earlier, last], view });
  return view;
}

function forgetSilent(keptId) {
  for (const [id, { view }] of processes) if (id !== keptId && Date.now() - view.received > WINDOW_MS) processes.delete(id);
}

/** A counter that has fallen has started again from zero. */
function since(before, after) {
  const counts = Object.entries(after).filter(([, value]) => typeof value === "number");
  return Object.fromEntries(counts.map(([name, value]) => [name, value >= before[name] ? value - before[name] : value]));
}

/** The counters of many keys or events as those of one. */
function combined(all) {
  const add = (part) => {
    const sums = {};
    for (const each of all.values()) {
      for (const [name, value] of Object.entries(each[part] ?? {})) if (typeof value === "number") sums[name] = (sums[name] ?? 0) + value;
    }
    return sums;
  };
  return { total: add("total"), recent: add("recent") };
}

const hitsOf = (counters) => (counters?.localHits ?? 0) + (counters?.storeHits ?? 0);
const readsOf = (counters) => hitsOf(counters) + (counters?.misses ?? 0);

/** Of recent reads, or of all if there are none. Null for a key that was never read. */
function hitRate({ total, recent }) {
  const counters = readsOf(recent) ? recent : total;
  return readsOf(counters) ? hitsOf(counters) / readsOf(counters) : null;
}
