// A repair of three steps, as a Restate service: `node service.mjs ADMIN_URL`.
// It prints each step that it runs, and answers any line of input with Restate's list of runs.

import http2 from "node:http2";
import readline from "node:readline";
import * as restate from "@restatedev/restate-sdk";

// The SDK needs this, and Node has it only from version 22.
Promise.withResolvers ??= () => {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
};

const admin = process.argv[2];
let indexIsBusy = true;

const repair = restate.service({
  name: "Repair",
  handlers: {
    run: async (ctx, event) => {
      const { page } = event.ids;
      const step = (name, action = () => {}) =>
        ctx.run(name, () => {
          console.log(`${name} ${page}`);
          return action();
        });
      await step("render");
      await step("index", () => {
        // Restate tries this step again, without the one before it.
        if (indexIsBusy) {
          indexIsBusy = false;
          throw new Error("the index is busy");
        }
      });
      await ctx.sleep(100);
      await step("purge");
    },
  },
});

async function post(path, body) {
  const response = await fetch(admin + path, {
    method: "POST",
    headers: { "content-type": "application/json", accept: "application/json" },
    body: JSON.stringify(body),
  });
  if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
  return response.json();
}

// Restate listens before it is ready.
async function patiently(action) {
  for (let left = 100; ; left--) {
    try {
      return await action();
    } catch (error) {
      if (left === 0) throw error;
      await new Promise((resolve) => setTimeout(resolve, 250));
    }
  }
}

const runs = () => post("/query", { query: "SELECT idempotency_key, status FROM sys_invocation" });

const logger = (_, message) => console.error(message);
const server = http2.createServer(restate.createEndpointHandler({ services: [repair], logger }));
await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
await patiently(() => post("/deployments", { uri: `http://127.0.0.1:${server.address().port}` }));
await patiently(runs);
console.log("ready");

for await (const _ of readline.createInterface({ input: process.stdin })) {
  console.log(JSON.stringify((await runs()).rows));
}
server.close();
