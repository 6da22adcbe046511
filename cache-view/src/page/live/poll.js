
// The live page's state, and the loop that renews it.

const STATES = { waiting: "Waiting", live: "Live", paused: "Paused", old: "Not live" };
const choice = byId("processes");
let latest = null;
let view = null;
let finding = null;
/** The ids for the next selection's form, and the controls of the present one. */
let pickedIds = null;
let controls = null;
let paused = false;

const actions = {
  pickEvent: (name) => model.events.has(name) && follow(model.events.get(name)),
  pickFinding(picked) {
    if (!model.keys.has(picked.key)) return;
    finding = picked;
    actions.pickEntry(model.keys.get(picked.key), picked.ids);
  },
  pickEntry(key, ids) {
    pickedIds = ids;
    follow(key);
  },
};

function showPanel() {
  if (selected?.kind !== "key" || selected.name !== finding?.key) finding = null;
  if (!view) return;
  if (finding) finding = view.audit.findings.find((latest) => entryOf(latest) === entryOf(finding)) ?? finding;
  controls ??= makeControls();
  update(byId("details").querySelector(".figures"), panelParts(view, selected, finding, controls, actions));
}

/** Once for each selection, so that no poll disturbs what is being typed. */
function makeControls() {
  if (selected) return selected.kind === "key" && keyControls(selected, pickedIds ?? finding?.ids ?? {}, view);
  return Boolean(graph.tenant && query()) && tenantControls(search.value.trim(), actions);
}

function setPaused(wanted) {
  paused = wanted;
  byId("pause").textContent = paused ? "Resume" : "Pause";
  if (paused) showState("paused");
  wake();
}

function showState(state) {
  byId("live").dataset.state = state;
  setText(byId("state"), state === "live" || !view ? STATES[state] : `${STATES[state]}, as of ${moment(view.received)}`);
}

/** Behind a load balancer, the reader may stay with one process. Empty means whichever answers. */
function showChoice() {
  const option = (id, text) => Object.assign(element("option", "", text), { value: id });
  const known = [...processes].map(([id, { view }]) => option(id, processName(view.process)));
  update(choice, [option("", "whichever answers"), ...known]);
  byId("choice").hidden = !(takeTurns && known.length > 1) && !choice.value;
}

function showFigures() {
  view = processes.get(choice.value)?.view ?? latest;
  update(byId("tiles"), tiles(view));
  setText(byId("process"), processText(view));
  showNodes(model, view);
  // The figures are searched too.
  if (query()) render();
  showPanel();
}

function showAnswer(answer) {
  latest = remember(answer);
  forgetSilent(choice.value);
  showChoice();
  showFigures();
  showState(view === latest ? "live" : "waiting");
  showProblem(view.schema === schema ? "" : "This process runs another schema than the one drawn. Reload the page.");
}

function showFailure(problem, refused) {
  showState("old");
  showProblem(`${view ? `These figures are old, from ${moment(view.received)}.` : "There are no figures yet."} ${problem}`, refused);
}

/** Gives the time until the next. */
async function poll() {
  const sent = authorization;
  const { answer, problem, refused } = await ask("figures");
  if (paused) return POLL_MS;
  if (authorization !== sent) return 1;
  try {
    if (answer) showAnswer(answer);
    else showFailure(problem, refused);
  } catch (error) {
    // As from another release, during a deployment. The loop must go on, and not say "Live".
    showFailure("The server's answer is not understood. Reload the page.");
    reportError(error);
  }
  // The server logs each refusal.
  return refused ? WINDOW_MS : POLL_MS;
}

prepareNodes(model.nodes);
document.querySelector(".headings .event").append(element("small", "", "rate"));
document.querySelector(".headings .key").append(element("small", "", "reads · hit rate"));
if (graph.tenant) nothingFound = `No name or finding matches. The panel can look it up as ${graph.tenant}.`;
board.addEventListener("selection", () => {
  controls = null;
  showPanel();
  pickedIds = null;
});
// A message above the board can bring in its scroll bar.
new ResizeObserver(() => drawWires(byId("wires"), model.links, lit)).observe(board);
choice.addEventListener("change", () => {
  showFigures();
  showState(paused ? "paused" : "waiting");
  wake();
});
document.addEventListener("visibilitychange", () => wake());
byId("pause").addEventListener("click", () => setPaused(!paused));
// Only a poll can show whether the token is good.
byId("sign-in").addEventListener("submit", () => setPaused(false));

showState("waiting");
for (;;) {
  // A tab that nobody sees costs the server nothing.
  const resting = paused || document.hidden;
  if (resting) showState("paused");
  await rest(resting ? POLL_MS : await poll());
}
