
// The controls that inspect and change. Each calls an admin route, so the authoriser is asked and the call is logged.

const ENTRY_STATES = {
  valid: "The store has a valid value",
  invalid: "The store has a value that has been invalidated",
  expired: "The store has an expired value",
  unreadable: "The store has a value in a format that this build does not know",
  absent: "The store has no value",
};

/** Enter does the first of `actions`. Each is given the place for its outcome, and tells whether to ask for new figures. */
function controlForm(name, fields, actions) {
  const outcome = Object.assign(element("p", "outcome"), { role: "status" });
  const buttons = actions.map(([text]) => element("button", "", text));
  const form = element("form", `control ${name}`, fields, element("p", "", buttons), outcome);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [, act] = actions[Math.max(buttons.indexOf(event.submitter), 0)];
    if (await act(outcome)) wake();
  });
  return form;
}

function showOutcome(outcome, { answer, problem, refused }, describe) {
  outcome.classList.toggle("failed", !answer);
  outcome.textContent = answer ? describe(answer) : refused ? "The server refuses: you do not have this right." : problem;
}

function isConfirmed(question, verb) {
  const dialog = byId("confirm");
  byId("question").replaceChildren(...question.filter(Boolean));
  byId("proceed").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "proceed"), { once: true }));
}
for (const id of ["cancel", "proceed"]) byId(id).addEventListener("click", () => byId("confirm").close(id));

/** Every change goes through here, and so asks first. */
async function change(outcome, question, verb, route, body, describe) {
  if (!(await isConfirmed(question, verb))) return false;
  outcome.textContent = "";
  showOutcome(outcome, await callRoute(route, body), describe);
  return true;
}

const cleared = ({ deferred }) => (deferred ? "Cleared on this process. The others follow when the store is back." : "Cleared.");

function clearTenant(outcome, tenant) {
  return change(outcome, [`Clear all entries of ${graph.tenant} `, idText(tenant), ", in every key?"], "Clear", "flush", { tenant }, cleared);
}

function inspected({ state, ageSeconds, expiresInSeconds, bytes, localOnly }) {
  if (localOnly) return "This key is local_only, so only the processes have its values.";
  const more = [ageSeconds !== null && `${age(ageSeconds)} old`, bytes !== null && size(bytes), expiresInSeconds !== null && `expires in ${age(expiresInSeconds)}`];
  return `${[ENTRY_STATES[state] ?? state, ...more.filter(Boolean)].join(", ")}.`;
}

/** `given` has the ids that are known already. */
function entryForm(key, given) {
  // The values are kept here, since a field would drop an id's line breaks.
  const values = new Map();
  const isOptional = (id) => key.data.optional.includes(id);
  const fields = key.data.ids.map((id) => {
    const known = Object.hasOwn(given, id) && !(isOptional(id) && given[id] === "~");
    values.set(id, known ? given[id] : "");
    const input = Object.assign(element("input"), { value: values.get(id), placeholder: isOptional(id) ? "optional" : "", autocomplete: "off", spellcheck: false });
    input.addEventListener("input", () => values.set(id, input.value));
    return element("label", "", id, input);
  });
  const ids = () => Object.fromEntries([...values].filter(([id, text]) => text || !isOptional(id)));
  const inspect = async (outcome) => showOutcome(outcome, await callRoute(`inspect/${encodeURIComponent(key.name)}?${new URLSearchParams(ids())}`), inspected);
  const clear = (outcome) => change(outcome, [`Clear the entry ${key.name} `, ...idsText(ids()), "and those derived from it?"], "Clear", "flush", { key: key.name, ids: ids() }, cleared);
  const tenant = values.has(graph.tenant) && [`Clear ${graph.tenant}`, (outcome) => clearTenant(outcome, values.get(graph.tenant))];
  return controlForm("entry", fields, [["Inspect", inspect], ["Clear entry", clear], tenant].filter(Boolean));
}

function keyControls(key, given, view) {
  return element("section", "", modeForm(key, modeOf(key, view)), element("h3", "", "One entry"), entryForm(key, given));
}

/** Takes the text in the search box for a tenant's id. */
function tenantControls(tenant, { pickEntry }) {
  const keys = [...model.keys.values()].filter((key) => key.data.ids.includes(graph.tenant));
  return element(
    "section",
    "tenant",
    element("h3", "", `Look up as ${graph.tenant}`),
    controlForm("whole", [idText(tenant)], [[`Clear ${graph.tenant}`, (outcome) => clearTenant(outcome, tenant)]]),
    element("small", "", "Inspect or clear its entry of:"),
    keys.map((key) => linkButton(key.name, () => pickEntry(key, { [graph.tenant]: tenant }))),
  );
}
