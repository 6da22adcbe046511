
// The audit's findings. The server lists each entry once, however often it was found stale.

/** The server keeps no more. */
const FINDINGS_KEPT = 100;
/** More would bury the rest of the panel. */
const FINDINGS_SHOWN = 20;

const stateOf = ({ healed, cleared }) => (healed ? "healed" : cleared ? "cleared" : "stale");
const isStale = (finding) => stateOf(finding) === "stale";
const stateBadge = (finding) => badge(isStale(finding) ? "alarm" : "plain", stateOf(finding));
const entryOf = ({ key, ids }) => JSON.stringify([key, ids]);
const findingWords = (finding) => [finding.key, stateOf(finding), ...Object.values(finding.ids)].join("\n").toLowerCase();

function findingList(title, findings, { pickFinding }) {
  if (!findings.length) return null;
  const rows = findings.slice(0, FINDINGS_SHOWN).map((finding) => {
    const ids = element("small", "ids", idsText(finding.ids));
    const when = element("small", "", `${age(finding.ageSeconds)} old when read at ${moment(finding.time)}`);
    return element("li", "finding", linkButton(finding.key, () => pickFinding(finding)), stateBadge(finding), ids, when);
  });
  const count = rows.length < findings.length ? `latest ${rows.length} of ${findings.length}` : rows.length;
  return section("findings", `${title} · ${count}`, part("list", element("ul", "", rows)));
}

function findingCard(finding, { pickEvent }) {
  const events = finding.events.map((name) => element("li", "", linkButton(name, () => pickEvent(name))));
  return element(
    "section",
    "notice found",
    element("p", "", element("strong", "", `Read at ${moment(finding.time)} `), stateBadge(finding)),
    facts([...Object.entries(finding.ids).map(([name, text]) => [name, idText(text)]), ["Its age then", age(finding.ageSeconds)]]),
    element("p", "", events.length ? "Its data changed, and none of these events covered it:" : "Its data changed, and no event reaches this key."),
    element("ul", "", events),
  );
}

function tenantTable(tenants) {
  const rows = tenants.map(({ tenant, ageSeconds, differences }) => [idText(tenant), age(ageSeconds), amount(differences)]);
  return rows.length > 0 && section("tenants", "Stalest tenants", table(["Tenant", "Age", "Times found"], rows));
}
