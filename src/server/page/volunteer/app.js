// The volunteer's page: getting a token, choosing what to give, and starting and stopping.

import { act, byId, confirmed, html, onSubmit, setText } from "../dom.js";
import * as format from "../format.js";
import { isExposed } from "../wire.js";
import { Client } from "./client.js";
import { Runner } from "./runner.js";
import * as tokens from "./token.js";
import { render } from "./view.js";

const MEMORY_CHOICES = [64, 256, 512, 1024, 2048, 4096].map((mib) => mib * 2 ** 20);
const REFUSALS = {
  unauthenticated: "The coordinator does not know this token, or has revoked it. Ask its owner for a new link.",
  wrong_role: "That is the owner’s token. A volunteer needs a worker’s, from “sdmm workers add”.",
};

let identity;
let runner;

function offerChoices() {
  const cores = navigator.hardwareConcurrency || 2;
  for (let count = 1; count <= cores; count++) byId("threads").append(html("option", {}, String(count)));
  byId("threads").value = Math.ceil(cores / 2);
  byId("memory").append(...MEMORY_CHOICES.map((value) => html("option", { value }, format.bytes(value))));
  // Only some browsers tell the device's memory, in GiB.
  const quarter = Math.min(navigator.deviceMemory ?? 2, 8) * 2 ** 28;
  byId("memory").value = MEMORY_CHOICES.findLast((bytes) => bytes <= quarter) ?? MEMORY_CHOICES[0];
}

function adopt(newIdentity) {
  stop();
  identity = newIdentity;
  byId("joining").hidden = Boolean(identity);
  byId("working").hidden = !identity;
  setText(byId("copy-link"), "Copy link");
  setText(byId("join-problem"), "");
}

function showControls() {
  setText(byId("toggle"), runner ? "Stop" : "Start");
  byId("toggle").classList.toggle("primary", !runner);
  byId("choices").disabled = Boolean(runner);
}

function start() {
  const threads = Number(byId("threads").value);
  const memory = Number(byId("memory").value);
  const onReport = (view, counts) => render(view, counts, identity.id);
  runner = new Runner({ token: identity.token, threads, memory }, { onReport, onRefusal });
  runner.start();
  showControls();
}

function stop() {
  runner?.stop();
  runner = undefined;
  render({ step: "stopped" }, {});
  showControls();
}

function signOut() {
  tokens.forget(identity);
  adopt(undefined);
  byId("token").focus();
}

function onRefusal(code) {
  signOut();
  setText(byId("join-problem"), REFUSALS[code]);
}

function join(newIdentity) {
  adopt(newIdentity);
  byId("toggle").focus();
}

async function apply() {
  const { id, token } = await new Client().apply(byId("name").value.trim());
  join(tokens.save({ id, token }));
  byId("settings").requestSubmit();
}

async function copyLink() {
  await navigator.clipboard.writeText(tokens.link(identity));
  setText(byId("copy-link"), "Copied");
}

onSubmit(byId("paste"), () => {
  join(tokens.fromPasted(byId("token").value));
  byId("paste").reset();
});
onSubmit(byId("apply"), () => act(byId("apply-button"), byId("join-problem"), apply));
onSubmit(byId("settings"), () => (runner ? stop() : start()));
byId("copy-link").addEventListener("click", () => act(byId("copy-link"), byId("link-problem"), copyLink));
byId("forget").addEventListener("click", async () => {
  const question = "Forget this token? To come back you need it again, or a new one from the owner.";
  if (await confirmed(question, "Forget token")) signOut();
});

addEventListener("hashchange", () => {
  const linked = tokens.takeFromLink();
  if (linked) join(linked);
});
addEventListener("pagehide", stop);
// A browser that saves energy may freeze a busy tab. Its share should not wait for it.
document.addEventListener("freeze", () => runner?.stop());
document.addEventListener("resume", () => runner?.start());

// Browsers offer no clipboard over plain HTTP.
byId("copy-link").hidden = !navigator.clipboard;
byId("plain-http").hidden = !isExposed;
byId("protected").required = isExposed;
setText(byId("host"), location.host);
offerChoices();
adopt(tokens.takeFromLink() ?? tokens.saved());
