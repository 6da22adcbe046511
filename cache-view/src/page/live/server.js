
// Asking the server, and signing in. The script waits at the end of this file until it has the graph.

const POLL_MS = 2000;
const PATIENCE_MS = 6000;
const NOT_OURS = { problem: "The answer is not the cache's." };

/** In memory only: a cookie would be sent for other sites, and any script of the application can read storage. */
let authorization = null;

/** Only the query differs from the page's address, so any prefix works. */
async function ask(part) {
  const reply = await send(`${location.pathname}?part=${part}`);
  return reply.answer && !reply.answer[part] ? NOT_OURS : reply;
}

/** Calls one of the admin routes. With a body it is a `POST`. */
function callRoute(route, body) {
  const prefix = location.pathname.replace(routes.pageIsBelow ? /\/graph\/?$/ : /\/$/, "");
  return send(`${prefix}/${route}`, body);
}

/** Gives `{ answer }` or `{ problem, refused }`. */
async function send(path, body) {
  try {
    // Relative to an address that holds a password, `fetch` would refuse.
    const response = await fetch(location.origin + path, {
      ...(body && { method: "POST", body: JSON.stringify(body) }),
      headers: { accept: "application/json", ...(body && { "content-type": "application/json" }), ...(authorization && { authorization }) },
      cache: "no-store",
      redirect: "manual",
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    if (response.type === "opaqueredirect") return { problem: "The server redirects, perhaps to sign you in. Reload the page." };
    if ([401, 403].includes(response.status)) {
      const problem = authorization ? "The server refuses this token." : "This page needs admin rights. Give the token, or sign in to the application.";
      return { problem, refused: true };
    }
    const answer = await response.json().catch(() => null);
    if (!response.ok) return { problem: `The server answers ${response.status}${typeof answer?.error === "string" ? `: ${answer.error}` : ""}.` };
    return answer ? { answer } : NOT_OURS;
  } catch (error) {
    return { problem: error.name === "TimeoutError" ? "The server does not answer in time." : "The server cannot be reached." };
  }
}

function showProblem(problem, refused) {
  setText(byId("problem"), problem);
  byId("sign-in").hidden = !refused;
}

let wake = () => {};

/** Until the next poll is due, or there is a reason to ask sooner. */
function rest(ms) {
  return new Promise((resolve) => {
    wake = resolve;
    if (ms) setTimeout(resolve, ms);
  });
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header's characters are bytes.
  authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(byId("token").value.trim()))}`;
  byId("token").value = "";
  wake();
});
// The page's shortcuts do not apply there.
for (const id of ["token", "confirm"]) byId(id).addEventListener("keydown", (event) => event.stopPropagation());

async function firstAnswer() {
  for (;;) {
    const sent = authorization;
    const { answer, problem, refused } = await ask("graph");
    if (authorization !== sent) continue;
    showProblem(problem ?? "", refused);
    if (answer) return answer;
    if (refused) byId("token").focus();
    await rest(refused ? 0 : POLL_MS);
  }
}

const { graph, schema, routes } = await firstAnswer();
// The board must be laid out before its wires are drawn.
byId("live").dataset.state = "waiting";
