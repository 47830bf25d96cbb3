// Keeps the page current. It is patched in place, so zoom, scroll, focus and typed text stay.
"use strict";

const POLL_MS = 2000;
const TIMEOUT_MS = 10000;
let newestRefresh = 0;
let shownFindings = null;
let lastContact = new Date();
let shownSelection = location.search;
// A pick can be made while the rest of the page, or plotly, is still on its way.
const loaded = new Promise((resolve) => addEventListener("DOMContentLoaded", resolve));

// Until the page of a new address has come, the old figures are hidden.
function markStale() {
  const isStale = shownSelection !== location.search;
  document.body.classList.toggle("stale", isStale);
  return isStale;
}

async function fetched(address, timeoutMs = TIMEOUT_MS) {
  const response = await fetch(address, { signal: AbortSignal.timeout(timeoutMs) });
  // A page whose subject is gone, such as a deleted file, says so itself.
  const isGone = response.status === 404 && address === location.href;
  if (!response.ok && !isGone) throw new Error(`answers with error ${response.status}`);
  return response;
}

async function refresh() {
  const mine = ++newestRefresh;
  const selection = location.search;
  const text = await (await fetched(location.href, 6 * TIMEOUT_MS)).text();
  await loaded;
  if (mine !== newestRefresh) return;
  const fresh = new DOMParser().parseFromString(text, "text/html");
  if (!fresh.getElementById("state")) throw new Error("answers with another page");
  for (const id of ["state", "main"]) patch(document.getElementById(id), fresh.getElementById(id));
  document.title = fresh.title;
  showPicks();
  shownSelection = selection;
  markStale();
  drawCharts();
}

function showPicks() {
  for (const select of document.querySelectorAll(".pickers select")) {
    select.value = select.querySelector("[selected]").value;
  }
}

function patch(old, fresh) {
  // Charts belong to plotly, and forms that write to the user.
  if (old.matches(".plot, form.write") || old.isEqualNode(fresh)) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  patchChildren(old, fresh);
}

function patchChildren(old, fresh) {
  const spare = [...old.childNodes];
  const kept = [...fresh.childNodes].map((node) => {
    if (node.nodeType !== Node.ELEMENT_NODE) return node;
    const at = spare.findIndex((one) => one.nodeName === node.nodeName && one.id === node.id);
    if (at < 0) return node;
    const [match] = spare.splice(at, 1);
    patch(match, node);
    return match;
  });
  for (const node of spare) node.remove();
  // Moving an element would take its focus away, so only what is out of place is inserted.
  kept.forEach((node, at) => {
    if (old.childNodes[at] !== node) old.insertBefore(node, old.childNodes[at] ?? null);
  });
}

function showContact(error) {
  const banner = document.getElementById("unreachable");
  document.body.classList.toggle("lost", Boolean(error));
  document.title = (error ? "No contact · " : "") + document.title.replace("No contact · ", "");
  banner.hidden = !error;
  if (!error) {
    lastContact = new Date();
    return;
  }
  const fault = error.message.startsWith("answers") ? error.message : "cannot be reached";
  const since = lastContact.toISOString().slice(0, 19).replace("T", " ");
  const state = markStale() ? "This selection cannot be shown" : `This page is as of ${since} UTC`;
  const text = `The service ${fault}. ${state}. Trying again…`;
  if (banner.textContent !== text) banner.textContent = text; // or it is read aloud at every try
}

async function keepCurrent(step) {
  try {
    await step();
    showContact(null);
  } catch (error) {
    showContact(error);
  }
}

async function poll() {
  const overview = await (await fetched("api/v1/overview")).json();
  // A part that falls silent changes the findings, though no result changes.
  const findings = JSON.stringify([overview.findings, overview.parts]);
  const shown = document.getElementById("state").dataset;
  const changed = markStale() || overview.stamp !== shown.stamp || overview.level !== shown.level;
  if (changed || findings !== (shownFindings ?? findings)) await refresh();
  shownFindings = findings;
}

async function pollForEver() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    await keepCurrent(poll);
  }
}

function followAddress() {
  markStale();
  return keepCurrent(refresh);
}

function goTo(address) {
  if (new URL(address, location.href).href !== location.href) history.pushState(null, "", address);
  return followAddress();
}

// The address gets every pick, so that none falls back to its default when another changes.
document.addEventListener("change", ({ target }) => {
  if (!target.matches(".pickers select")) return;
  const query = new URLSearchParams(location.search);
  for (const name of [...query.keys()]) if (name.endsWith("page")) query.delete(name);
  for (const field of target.form.elements) query.set(field.name, field.value);
  goTo(`?${query}`);
});

addEventListener("popstate", followAddress);

loaded.then(pollForEver);
