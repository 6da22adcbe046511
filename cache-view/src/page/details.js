
// The side panel.

function showDetails(panel, model, selected, lit, onFollow) {
  const row = (node, note, mark) => {
    const button = element("button", "", node.name);
    button.addEventListener("click", () => onFollow(node));
    return element("li", "", button, mark, note && element("small", "", note));
  };
  const describe = { table: tableDetails, event: eventDetails, key: keyDetails };
  // The live page fills it.
  const figures = element("div", "figures");
  const parts = selected
    ? [
        element("p", "kind", selected.kind),
        element("h2", "", selected.name),
        selected.data.doc && element("p", "doc", selected.data.doc),
        ...selected.diagnostics.filter(isNotOrphan).map(diagnosticNotice),
        figures,
        ...describe[selected.kind](selected, lit, row, model),
      ]
    : [figures, ...overview(model, row)];
  panel.replaceChildren(...parts.filter(Boolean));
  panel.parentElement.scrollTop = 0;
}

function list(title, rows) {
  return rows.length > 0 && element("section", "", element("h3", "", `${title} · ${rows.length}`), element("ul", "", rows));
}

function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return element("dl", "", given.flatMap(([term, value]) => [element("dt", "", term), element("dd", "", value)]));
}

/** Orphans have a notice and a list of their own. */
const isNotOrphan = ({ code }) => code !== "orphan-key";
const diagnosticNotice = (found) => element("p", isError(found) ? "notice faulty" : "notice", `${found.severity} ${found.code}: ${found.message}`);

const ofKind = (links, kind) => [...links].filter((link) => link.kind === kind);
const linkRow = (row, node, link, lead = "") =>
  withDerivations(row(node, lead + extent(link), widthBadge(link.width, link.kind === "flushes")), link);

function overview({ events, keys, diagnostics }, row) {
  const problem = (found) =>
    found.node ? row(found.node, found.message, diagnosticBadge(found)) : element("li", "", diagnosticBadge(found), element("small", "", found.message));
  const problems = (test) => diagnostics.filter(isNotOrphan).filter(test).map(problem);
  const rows = (nodes, test) => [...nodes.values()].filter(test).map((node) => row(node, node.data.ttl_only ?? node.data.sql?.unseen));
  return [
    element("p", "", "Pick a table or an event to light all that it reaches, or a key to light all that reaches it."),
    list("Errors: this schema does not build", problems(isError)),
    list("Orphans: no event reaches them", rows(keys, (key) => key.data.orphan)),
    list("Warnings", problems((found) => !isError(found))),
    list("Events that hit all tenants", rows(events, (event) => event.widest === "all_tenants")),
    list("Other wide events", rows(events, (event) => event.widest === "wide")),
    list("Keys that only expire", rows(keys, (key) => key.data.ttl_only !== null)),
    list("Keys that read what no trigger sees", rows(keys, (key) => key.data.sql?.unseen)),
  ];
}

function tableDetails(table, lit, row, { keys }) {
  const readers = [...keys.values()].filter((key) => Object.hasOwn(key.data.reads, table.name));
  const reaches = (key) => lit.states.get(key) === "lit";
  return [
    facts([["Watches", table.data.watch?.join(", ")]]),
    list("Raises", table.out.map((link) => linkRow(row, link.to, link))),
    ...consequences(lit, row, (link) => `by ${link.from.name}: `),
    list("Read by", readers.map((key) => row(key, "", !reaches(key) && badge("alarm", "not reached")))),
  ];
}

function eventDetails(event, lit, row) {
  return [
    event.data.derived && element("p", "doc", "Derived from a query. Only triggers raise it."),
    facts([["Ids", event.data.ids.join(", ") || "none"], ["Ranges", event.data.ranges.join(", ")]]),
    ...consequences(lit, row, () => ""),
    list("Raised by", event.in.map((link) => linkRow(row, link.from, link))),
  ];
}

function consequences({ links }, row, lead) {
  const rows = (kind, lead) => ofKind(links, kind).map((link) => linkRow(row, link.to, link, lead(link)));
  return [
    list("Invalidates", rows("invalidates", lead)),
    list("Then, by derivation", rows("derives", (link) => `for each entry of ${link.from.name}: `)),
    list("Flushes", rows("flushes", lead)),
  ];
}

function keyDetails(key, lit, row, { tables, graph }) {
  const { data } = key;
  const time = (ms) => ms !== null && duration(ms);
  const cause = (link) => {
    if (link.to === key) return linkRow(row, link.from, link);
    // An edge to a source widens by each id that the source lacks.
    const gained = data.ids.filter((id) => !link.to.data.ids.includes(id));
    const widened = gained.includes(graph.tenant) ? "all_tenants" : gained.length ? "wide" : "exact";
    const note = [`through ${link.to.name}: ${extent(link)}`, ...gained.map((id) => `every ${id}`)].join(", then ");
    return row(link.from, note, widthBadge(isWider(widened, link.width) ? widened : link.width));
  };
  const reads = Object.entries(data.reads).filter(([name]) => tables.has(name));
  const raising = new Map();
  for (const link of ofKind(lit.links, "raises")) push(raising, link.from, `${link.to.name} ${extent(link)}`);
  return [
    data.orphan && element("p", "notice orphan", "Orphan: no event reaches this key. Add it to an event's invalidates, or give it a ttl_only."),
    data.ttl_only !== null && element("p", "notice", `TTL only: ${data.ttl_only}`),
    ...(data.sql ? querySections(data.sql) : []),
    facts([
      ["Type", data.type],
      ["Accessor", data.accessor],
      ["Scope", data.scope],
      ["Ids", data.ids.join(", ")],
      ["Optional", data.optional.join(", ")],
      ["Tags", data.tags.join(", ")],
      ["Tier", data.tier],
      ["TTL", time(data.ttl_ms)],
      ["Local TTL", time(data.local_ttl_ms)],
      ["Outage TTL", time(data.outage_ttl_ms)],
      ["Refresh ahead", time(data.refresh_ahead_ms)],
      ["Stale on error", time(data.stale_on_error_ms)],
      ["Kept", data.local_only && "in the process only"],
    ]),
    list("Reached by", ofKind(lit.links, "invalidates").map(cause)),
    list("Tables that reach it", [...raising].map(([table, events]) => row(table, `by ${events.join("; ")}`))),
    list("Derived from", ofKind(key.in, "derives").map((link) => linkRow(row, link.from, link))),
    list("Feeds", key.out.map((link) => linkRow(row, link.to, link))),
    list("Flushed by", ofKind(key.in, "flushes").map((link) => linkRow(row, link.from, link))),
    list("Reads", reads.map(([name, writes]) => row(tables.get(name), `on ${writes.join(", ")}`))),
  ];
}
