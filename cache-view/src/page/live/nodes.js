
// The figures on the board's buttons.

/** Makes room for them. The TTL gives way, and is still in the details. */
function prepareNodes(nodes) {
  for (const node of nodes.filter(({ kind }) => kind !== "table")) {
    node.figures = element("span", "figure");
    node.plain = { label: node.button.ariaLabel, text: node.text };
    node.button.querySelector(".ttl")?.remove();
    node.button.append(node.figures);
  }
}

function showNodes({ keys, events }, view) {
  for (const key of keys.values()) showFigure(key, keyFigure(view.keys.get(key.name), view.seconds));
  for (const event of events.values()) showFigure(event, eventFigure(view.events.get(event.name), view.seconds));
}

function showFigure(node, { parts = [], spoken, stale }) {
  update(node.figures, parts);
  node.button.ariaLabel = [node.plain.label, spoken, stale].filter(Boolean).join(", ");
  node.text = `${node.plain.text}\n${stale ?? ""}`;
}

function keyFigure(counters, seconds) {
  const share = counters ? hitRate(counters) : null;
  if (share === null) return { parts: [element("span", "idle", "no reads")] };
  const [reads, differences] = [readsOf(counters.recent), counters.total.auditDifferences];
  const stale = differences > 0 ? `${amount(differences)} stale` : null;
  const meter = element("span", "meter", element("span"));
  meter.firstChild.style.width = `${Math.round(share * 100)}%`;
  const pace = reads ? perMinute(reads, seconds) : seconds ? "idle" : NONE;
  return {
    parts: [stale && badge("alarm", stale), element("span", reads ? "pace" : "pace idle", pace), meter, element("span", "share", percent(share))],
    spoken: `hit rate ${percent(share)}`,
    stale,
  };
}

function eventFigure(counters, seconds) {
  const count = counters?.recent?.invalidations;
  if (count) return { parts: [element("span", "pace", perMinute(count, seconds))], spoken: perMinute(count, seconds) };
  const total = counters?.total.invalidations;
  return total ? { parts: [element("span", "idle", `${COMPACT.format(total)} in all`)] } : {};
}
