// The list of jobs, and the selected job in detail.

import * as api from "./api.js";
import { SHARE_STATES, shareCircle } from "./charts.js";
import * as dom from "./dom.js";
import * as format from "./format.js";
import { poller } from "./poll.js";
import { workerName } from "./workers.js";

const { byId, setText } = dom;

const PAGE_LENGTH = 8;
const STATES = {
  encoding: "Encoding: the matrices are being split into shares.",
  running: "Running: workers are multiplying the shares.",
  decoding: "Decoding: the results are being combined.",
  completed: "Completed.",
  failed: "Failed.",
  cancelled: "Cancelled.",
};

let jobs = [];
let wanted = PAGE_LENGTH;
let selected;

const isUnfinished = (job) => job.ended_at === null;
const refresh = poller({ load, show, pauseMs: () => (jobs.some(isUnfinished) ? 700 : 3000) });

export function setUpJobs() {
  const onSelected = (button, work) => dom.act(byId(button), byId("job-problem"), () => work(selected));
  dom.onSubmit(byId("download"), () => onSelected("download-button", download));
  byId("cancel-job").addEventListener("click", () => onSelected("cancel-job", cancel));
  byId("delete-job").addEventListener("click", () => onSelected("delete-job", erase));
  byId("older-jobs").addEventListener("click", () => {
    wanted += PAGE_LENGTH;
    refresh();
  });
  refresh();
}

export function selectJob(job) {
  selected = job;
  setText(byId("job-problem"), "");
  render();
  byId("job-heading").focus({ preventScroll: true });
  byId("job").scrollIntoView({ block: "nearest" });
  refresh();
}

async function load() {
  const { items, more } = await api.newestJobs(wanted);
  const current = selected && (items.find((job) => job.id === selected.id) ?? (await unlessDeleted(selected.id)));
  return { items, more, current };
}

/** Newer jobs may have pushed the selected one off the list. */
async function unlessDeleted(id) {
  try {
    return await api.job(id);
  } catch (problem) {
    if (problem.status !== 404) throw problem;
  }
}

function show({ items, more, current }) {
  jobs = items;
  selected = current ?? jobs[0];
  byId("older-jobs").hidden = !more;
  render();
}

function render() {
  dom.syncRows(byId("job-list"), jobs, createRow, updateRow);
  byId("no-jobs").hidden = jobs.length > 0;
  byId("job").hidden = !selected;
  if (selected) renderDetail(selected);
}

function createRow({ id }) {
  const row = dom.fromTemplate("job-template");
  row.firstElementChild.addEventListener("click", () => selectJob(jobs.find((job) => job.id === id)));
  return row;
}

function updateRow(row, job) {
  row.dataset.state = job.state;
  row.firstElementChild.setAttribute("aria-current", job.id === selected?.id);
  dom.fill(row, {
    shape: format.shapes(job.plan),
    state: job.state,
    origin: format.time(job.created_at),
    progress: `${job.progress.accepted} of ${job.progress.needed}`,
  });
}

function renderDetail(job) {
  const { plan, measured_error: measured, relative_error: relative = null, product_expires_at: expiry } = job;
  const expired = job.state === "completed" && expiry === null;
  setText(byId("job-id"), job.id);
  setText(byId("job-status"), expired ? "Completed, and the product has since been erased." : STATES[job.state]);
  setText(byId("job-obstacle"), job.waiting_for ? format.sentence(`waiting for ${job.waiting_for}`) : "");
  setText(byId("job-failure"), job.failure ? withCode(job.failure) : "");
  dom.setChildren(byId("circle"), shareCircle(job, describeShare));
  dom.setFacts(byId("job-facts"), {
    Scheme: format.scheme(plan),
    Moduli: plan.moduli && format.moduli(plan),
    Leakage: format.leakage(plan),
    "Predicted error": format.number(plan.predicted_error),
    "Measured error": measured !== null && format.number(measured),
    "Error relative to the product": relative !== null && format.number(relative),
    Deadline: isUnfinished(job) && format.time(job.deadline_at),
    "Kept until": expiry && format.time(expiry),
  });
  dom.setItems(byId("job-notes"), job.notes);
  dom.setItems(byId("share-list"), job.shares.map(describeShare));
  dom.setChildren(byId("job-warnings"), warningsOf(job).map(warningParagraph));
  byId("download").hidden = job.state !== "completed" || expired;
  byId("cancel-job").hidden = !isUnfinished(job);
}

/** A job that ended under an older coordinator has its relative error, but no warning about it. */
function warningsOf({ warnings = [], relative_error: relative, plan }) {
  const isWarned = warnings.some(({ code }) => code === "relative_error");
  if (isWarned || !(relative > plan.max_error)) return warnings;
  const detail =
    `the product's terms cancel, so its error is about ${format.number(relative)} of its own size, ` +
    `above max_error ${format.option(plan.max_error)}`;
  return [...warnings, { code: "relative_error", detail }];
}

const withCode = ({ code, detail }) => `${format.sentence(detail)} (${code})`;

const warningParagraph = (warning) =>
  dom.html("p", { class: "problem" }, dom.html("strong", {}, "Warning: "), withCode(warning));

const describeShare = ({ index, state, worker }) =>
  `Share ${index}: ${SHARE_STATES[state]}${worker ? ` (${workerName(worker)})` : ""}`;

async function download({ id }) {
  const extension = byId("format").value;
  dom.saveFile(await api.product(id, extension), `product.${extension}`);
}

async function cancel({ id }) {
  if (await dom.confirmed("Cancel this job? The work done so far is lost.", "Cancel job")) {
    selectJob(await api.cancelJob(id));
  }
}

async function erase({ id }) {
  if (!(await dom.confirmed("Delete this job? Its product and all its data are erased.", "Delete job"))) return;
  await api.deleteJob(id);
  selected = undefined;
  byId("jobs-heading").focus();
  await refresh();
}
