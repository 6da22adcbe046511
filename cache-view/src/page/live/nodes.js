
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
  const findings = new Map();
  for (const finding of view.audit.findings) push(findings, finding.key, finding);
  for (const key of keys.values()) {
    const own = findings.get(key.name) ?? [];
    showFigure(key, keyFigure(view.keys.get(key.name), view.seconds), keyMarks(modeMark(key, view), own), own.map(findingWords));
  }
  for (const event of events.values()) showFigure(event, eventFigure(view.events.get(event.name), view.seconds));
}

/** A search finds the node by its `marks` and by `words`. */
function showFigure(node, { parts = [], spoken }, marks = [], words = []) {
  const texts = marks.map((mark) => mark.textContent);
  update(node.figures, [...marks, ...parts]);
  node.button.ariaLabel = [node.plain.label, spoken, ...texts].filter(Boolean).join(", ");
  node.text = [node.plain.text, ...texts, ...words].join("\n");
}

function keyMarks(mode, findings) {
  const stale = findings.filter(isStale).length;
  const found = stale ? badge("alarm", `${stale} stale`) : findings.length > 0 && badge("plain", `${findings.length} cleared`);
  return [mode && badge("wide", mode), found].filter(Boolean);
}

function keyFigure(counters, seconds) {
  const share = counters ? hitRate(counters) : null;
  if (share === null) return { parts: [element("span", "idle", "no reads")] };
  const reads = readsOf(counters.recent);
  const meter = element("span", "meter", element("span"));
  meter.firstChild.style.width = `${Math.round(share * 100)}%`;
  const pace = reads ? perMinute(reads, seconds) : seconds ? "idle" : NONE;
  return {
    parts: [element("span", reads ? "pace" : "pace idle", pace), meter, element("span", "share", percent(share))],
    spoken: `hit rate ${percent(share)}`,
  };
}

function eventFigure(counters, seconds) {
  const count = counters?.recent?.invalidations;
  if (count) return { parts: [element("span", "pace", perMinute(count, seconds))], spoken: perMinute(count, seconds) };
  const total = counters?.total.invalidations;
  return total ? { parts: [element("span", "idle", `${COMPACT.format(total)} in all`)] } : {};
}
