
// The side panel's parts for keys that give their SQL.

function querySections({ queries, unseen }) {
  const section = ({ name, text }) => element("section", "", element("h3", "", name ? `Query ${name}` : "Query"), element("pre", "", text));
  return [unseen !== null && element("p", "notice", `Reads what no trigger sees: ${unseen}`), ...queries.map(section)];
}

/** One list of facts for each way in which a row gives the event's ids. */
function derivationFacts({ derivations }) {
  const lines = (texts) => texts.length > 0 && texts.map((text) => element("code", "", text));
  return derivations.map(({ on, watch, lookup, bound, predicates, unbound }) => {
    const writes = on.map((write) => (write === "update" && watch ? `update of ${watch.join(", ")}` : write));
    const list = facts([
      ["On", writes.join("; ")],
      ["Because", lines(predicates)],
      ["Lookup", lines(lookup)],
      ...Object.entries(bound).map(([id, column]) => (column === null ? [`No ${id}`, "the entry without it"] : [`One ${id}`, lines([column])])),
      ...Object.entries(unbound).map(([id, why]) => [`Every ${id}`, why]),
    ]);
    list.className = "derivation";
    return list;
  });
}

/** Adds the reasons for a link to its row, if a query implies the link. */
function withDerivations(row, link) {
  if (link.from.data.derived) row.append(...derivationFacts(link.from.data.derived));
  return row;
}

const hasLookup = (event) => event.data.derived?.derivations.some(({ lookup }) => lookup.length > 0) ?? false;

/** What a search finds a node by, of its SQL. */
const sqlWords = (node) => [...(node.data.sql?.queries ?? []).map(({ text }) => text), node.data.sql?.unseen, hasLookup(node) ? "lookup" : ""];
