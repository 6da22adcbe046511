
// The figures in the side panel. Ids are users' text, and only ever become text nodes.

const KEY_ROWS = [
  ["Hit rate", (counters) => percent(hitRate({ total: counters }))],
  ["Local hits", ({ localHits }) => amount(localHits)],
  ["Store hits", ({ storeHits }) => amount(storeHits)],
  ["Misses", ({ misses }) => amount(misses)],
  ["Loads", ({ loads }) => amount(loads)],
  ["Mean load", ({ loadSeconds, loads }) => meanTime(loadSeconds, loads)],
  ["Errors", ({ errors }) => amount(errors)],
  ["Stand-ins", ({ standIns }) => amount(standIns)],
  ["Evictions", ({ evictions }) => amount(evictions)],
  ["Compared", ({ audits }) => amount(audits)],
  ["Times found stale", ({ auditDifferences }) => amount(auditDifferences)],
];

const EVENT_ROWS = [
  ["Invalidations", ({ invalidations }) => amount(invalidations)],
  ["Mean latency", ({ latencySeconds, invalidations }) => meanTime(latencySeconds, invalidations)],
];

/** `finding` is the one that was picked, which stays when the server has forgotten it. `controls` stay as they are. */
function panelParts(view, selected, finding, controls, actions) {
  const listed = (title, test) => findingList(title, view.audit.findings.filter(test), actions);
  if (!selected) {
    const found = listed("Audit findings", (each) => isMatch(findingWords(each)));
    return [found, controls, tenantTable(view.audit.tenants), outboxTable(view.outbox)];
  }
  if (selected.kind === "key") {
    const counters = view.keys.get(selected.name);
    const held = counters && [["Held here", "", size(counters.total.bytes)]];
    return [
      finding && findingCard(finding, actions),
      counters && modeSection(selected, view),
      counters && controls,
      counterTable(KEY_ROWS, counters, view.seconds, held),
      listed("Audit findings", ({ key }) => key === selected.name),
    ];
  }
  if (selected.kind === "table") return [];
  return [
    counterTable(EVENT_ROWS, view.events.get(selected.name), view.seconds, []),
    listed("Findings that it could have prevented", ({ events }) => events.includes(selected.name)),
  ];
}

function section(name, title, ...children) {
  return part(name, element("section", "", element("h3", "", title), children));
}

function table(headings, rows) {
  const cell = (tag, scope, text) => Object.assign(element(tag, "", text), scope && { scope });
  const head = element("tr", "", headings.map((text) => (text ? cell("th", "col", text) : cell("td"))));
  const body = rows.map(([name, ...values]) => element("tr", "", cell("th", "row", name), values.map((text) => cell("td", null, text))));
  return part("table", element("table", "", head, body));
}

function counterTable(rows, counters, seconds, more) {
  if (!counters) return null;
  const { total, recent } = counters;
  const headings = ["", seconds ? `Last ${span(seconds)}` : "Recent", "Since start"];
  const body = rows.map(([name, show]) => [name, recent ? show(recent) : NONE, show(total)]);
  return section("counters", "In this process", table(headings, [...body, ...more]));
}

function linkButton(text, onClick) {
  const button = element("button", "", text);
  button.addEventListener("click", onClick);
  return button;
}

const idText = (text) => element("bdi", "id", text);
const idsText = (ids) => Object.entries(ids).flatMap(([name, text]) => [`${name} `, idText(text), " "]);

function outboxTable(outbox) {
  if (!outbox) return null;
  const title = "Outbox, for all processes";
  if (outbox.error) return section("outbox", title, element("p", "notice found", outbox.error));
  const row = (name, { oldestSeconds, pending }, dead) => [name, oldestSeconds === null ? NONE : age(oldestSeconds), amount(pending), dead];
  const sinks = outbox.sinks.map(({ name, backlog }) => row(name, backlog, amount(backlog.dead)));
  return section("outbox", title, table(["Sink", "Lag", "Pending", "Dead"], [row("Not picked up", outbox.waiting, NONE), ...sinks]));
}
