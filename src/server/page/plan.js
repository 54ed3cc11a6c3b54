// Previews the job that the form describes, and starts it.

import * as api from "./api.js";
import { errorPlot } from "./charts.js";
import { act, byId, html, onSubmit, setFacts, setItems, setText } from "./dom.js";
import { form, inputBytes, isComplete, jobBody, setOptions, setUpForm } from "./form.js";
import * as format from "./format.js";

/** A preview uploads both files, so larger ones wait for the button. */
const AUTOMATIC_PREVIEW_BYTES = 32 << 20;
const TYPING_PAUSE_MS = 400;
const LARGEST_LEAKAGE = 1000;

const panel = { status: byId("plan-status"), problem: byId("plan-problem"), plan: byId("plan"), start: byId("start") };

/** The body whose plan is on show, and the key that makes starting it safe to repeat. */
let previewed;
let pending = new AbortController();
let typingTimer;

export function setUpPlan({ onStarted }) {
  setUpForm();
  form.addEventListener("input", onEdit);
  onSubmit(form, preview);
  panel.start.addEventListener("click", () => act(panel.start, panel.problem, () => start(onStarted)));
}

function onEdit() {
  const automatic = isComplete() && inputBytes() <= AUTOMATIC_PREVIEW_BYTES;
  outdate(automatic ? "Planning…" : "Choose both files and the options, then press Show plan.");
  if (automatic) typingTimer = setTimeout(preview, TYPING_PAUSE_MS);
}

/** Whatever is on show or on its way no longer describes the form. */
function outdate(status) {
  clearTimeout(typingTimer);
  pending.abort();
  pending = new AbortController();
  previewed = undefined;
  offerStart();
  panel.plan.classList.add("outdated");
  setText(panel.status, status);
  setText(panel.problem, "");
  byId("suggestions").replaceChildren();
}

async function preview() {
  outdate("Planning…");
  const { signal } = pending;
  const body = jobBody();
  try {
    const { plan, notes } = await api.preview(body, signal);
    const curve = plan.leakage === 0 ? [] : await errorCurve(plan, signal);
    if (signal.aborted) return;
    previewed = { body, key: api.newIdempotencyKey(), started: false };
    showPlan(plan, notes, curve);
  } catch (problem) {
    if (!signal.aborted) showRefusal(problem);
  }
}

async function start(onStarted) {
  const submission = previewed;
  setText(panel.start, "Sending…");
  try {
    onStarted(await api.startJob(submission.body, submission.key));
    submission.started = true;
  } finally {
    offerStart();
  }
}

/** A plan is started once, so a double click makes one job. */
function offerStart() {
  panel.start.disabled = !previewed || previewed.started;
  setText(panel.start, previewed?.started ? "Started" : "Start job");
}

/** The same code's error at other leakages. Plans assume uniform entries, so the curve is scaled to this data. */
async function errorCurve(plan, signal) {
  const { shape, scheme, partitions, colluding, stragglers, field, precision, calibration } = plan;
  const pinned = { scheme, partitions, colluding, stragglers, field, precision, calibration, max_error: 1e300 };
  const predict = async (leakage) => {
    const request = { shape, field: plan.product_field, options: { ...pinned, leakage } };
    return { leakage, error: (await api.plan(request, signal)).predicted_error };
  };
  // A leakage so small that the noise overflows is refused, and the curve stops short of it.
  const outcomes = await Promise.allSettled(leakagesAround(plan).map(predict));
  const points = outcomes.flatMap((outcome) => outcome.value ?? []);
  const chosen = points.find((point) => point.leakage === plan.leakage);
  if (!chosen) return [];
  return points.map(({ leakage, error }) => ({ leakage, error: (error * plan.predicted_error) / chosen.error }));
}

/** Error grows as 1/leakage, which tells how many decades lower the curve will cross max_error. */
function leakagesAround({ leakage, predicted_error, max_error }) {
  const decades = Math.log10(max_error / predicted_error) + 1;
  const stride = Math.min(Math.max(Math.ceil(decades / 4), 1), 4);
  const leakages = [-4, -3, -2, -1, 0, 1, 2, 3].map((step) => leakage * 10 ** (step * stride));
  return leakages.filter((candidate) => candidate <= LARGEST_LEAKAGE);
}

function showPlan(plan, notes, curve) {
  setText(panel.status, `${format.shapes(plan)}, in ${plan.shares} shares.`);
  setFacts(byId("plan-facts"), {
    Scheme: format.scheme(plan),
    Moduli: plan.moduli && format.moduli(plan),
    Workers: `${plan.threshold} must answer${plan.stragglers > 0 ? `, and ${plan.stragglers} more may` : ""}`,
    Leakage: format.leakage(plan),
    Error: `about ${format.number(plan.predicted_error)}, relative`,
    Traffic: `${format.bytes(plan.bytes.to_workers)} out, ${format.bytes(plan.bytes.from_workers)} back`,
  });
  setItems(byId("plan-notes"), notes);
  byId("plot").replaceChildren(...(curve.length > 1 ? errorPlot(curve, plan) : []));
  setText(byId("verdict"), plan.verdict);
  panel.plan.hidden = false;
  panel.plan.classList.remove("outdated");
  offerStart();
}

function showRefusal({ message, suggestions = [] }) {
  panel.plan.hidden = true;
  setText(panel.status, "");
  setText(panel.problem, format.sentence(message));
  byId("suggestions").replaceChildren(...suggestions.map(suggestionButton));
}

function suggestionButton(changes) {
  const settings = Object.entries(changes).map(([name, value]) => `${name.replace("_", " ")} ${format.option(value)}`);
  const button = html("button", {}, `Use ${settings.join(" with ")}`);
  button.addEventListener("click", () => {
    setOptions(changes);
    byId("plan-heading").focus();
    preview();
  });
  return button;
}
