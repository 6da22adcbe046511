
// The figures of the whole cache, above the board.

function tiles(view) {
  const [keys, events] = [combined(view.keys), combined(view.events)];
  const { seconds, stats: { breakerOpen, deferredGuards, calls } } = view;
  const emitted = events.total.invalidations ?? 0;
  const direct = calls.reduce((sum, call) => sum + call.invalidations, 0);
  return [
    tile("Hit rate", percent(hitRate(keys)), readsOf(keys.recent) ? `of ${perMinute(readsOf(keys.recent), seconds)}` : `of ${amount(readsOf(keys.total))} since start`),
    tile("Events", perMinute(events.recent.invalidations ?? 0, seconds), `${amount(emitted)} since start${direct ? `, ${amount(direct)} direct` : ""}`),
    auditTile(view.audit, keys.total),
    outboxTile(view.outbox),
    storeTile(breakerOpen, view.storeAnswers),
    tile("Deferred", amount(deferredGuards), "invalidations to send", deferredGuards > 0),
  ];
}

function tile(title, value, note, alarming) {
  const figure = element("dd", "", element("strong", "", value), element("small", "", note));
  return element("div", alarming ? "tile alarming" : "tile", element("dt", "", title), figure);
}

function storeTile(breakerOpen, answers) {
  if (breakerOpen) return tile("Breaker", "Open", "the store is not in use", true);
  return answers ? tile("Breaker", "Closed", "the store is in use") : tile("Store", "Down", "it does not answer", true);
}

/** Keys in shadow are compared without an audit. */
function auditTile({ enabled, findings }, { audits = 0 }) {
  if (!enabled && !audits) return tile("Audit", "Off", "no entry is checked");
  const stale = findings.filter(isStale).length;
  const [more, gone] = [findings.length >= FINDINGS_KEPT ? "+" : "", findings.length - stale];
  return tile("Audit", `${stale}${more} stale`, `${gone ? `${gone} cleared, ` : ""}${amount(audits)} checks`, stale > 0);
}

function outboxTile(outbox) {
  if (!outbox) return tile("Outbox lag", NONE, "no outbox is given");
  if (outbox.error) return tile("Outbox lag", "Unknown", "its status is not readable", true);
  const backlogs = outbox.sinks.map((sink) => sink.backlog);
  // Events that no relay has picked up are in every sink's backlog too.
  const most = (field) => Math.max(...[outbox.waiting, ...backlogs].map((backlog) => backlog[field] ?? 0));
  const dead = backlogs.reduce((sum, backlog) => sum + backlog.dead, 0);
  const note = `${amount(most("pending"))} pending, ${amount(dead)} dead`;
  return tile("Outbox lag", most("pending") ? age(most("oldestSeconds")) : "None", note, dead > 0);
}

const processName = ({ pid, host }) => `pid ${pid}${host ? ` on ${host}` : ""}`;

function processText({ process, seconds }) {
  return `Figures of this process only: ${processName(process)}. ${seconds ? `Rates cover ${span(seconds)}.` : "No rates yet."}`;
}
