// Polls the API and redraws. A view has `ask`, which gives the API's paths that it needs, and `show`, which gives
// its panels. Both get the context: the state, the product, and the rest of the address.

import { chain } from "./chain.js";
import { address, firstRows, narrow, patch, route } from "./dom.js";
import { expiry } from "./expiry.js";
import { showFrame, showServerLost } from "./frame.js";
import { market } from "./market.js";
import { risk } from "./risk.js";

const POLL_MS = 500;
const OPENING_POLL_MS = 100;
const PATIENCE_MS = 4000;
const VIEWS = { market, chain, expiry, risk };
const main = document.getElementById("main");
let latestRefresh = 0;
let latestShown = 0;
let opening = true;

async function get(request) {
  if (!request) return null;
  const [path, query] = request;
  const response = await fetch(`api/${path}?${new URLSearchParams({ ...query, ...firstRows })}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function contextOf(state, asked) {
  const named = state.products.find((each) => each.product === asked.product);
  const product = named ?? state.products.find((each) => each.chains.length) ?? state.products[0];
  const chosen = product.chains.find((each) => each.chain === asked.chain);
  const unknown = asked.product && !named ? `There is no product ${asked.product}, so this is ${product.product}.`
    : asked.chain && !chosen && `${product.product} has no chain ${asked.chain}.`;
  return { ...asked, state, product, chosen, unknown: !state.problem && unknown };
}

async function refresh() {
  const mine = ++latestRefresh;
  const asked = route();
  let context, answers;
  try {
    context = contextOf(await get(["state"]), asked);
    answers = await Promise.all(VIEWS[asked.view].ask(context).map(get));
  } catch (error) {
    opening = false;
    return showServerLost(error);
  }
  if (mine < latestShown) return;
  latestShown = mine;
  opening = context.state.reading.includes("status");
  showFrame(context, VIEWS);
  const { panels, then } = VIEWS[asked.view].show(context, ...answers);
  main.dataset.view = asked.view;
  patch(main, panels);
  for (const input of main.querySelectorAll("input:not(:focus)")) input.value = asked[input.name];
  then?.();
}

function step(selector, by) {
  const links = [...document.querySelectorAll(selector)];
  links.at((links.findIndex((each) => each.hasAttribute("aria-current")) + by) % links.length)?.click();
}

const toTable = () => main.querySelector(":is(#ladder, #projected, #spreads, #refusals) .scroll")?.focus();
const KEYS = {
  "[": () => step("#products a", -1), "]": () => step("#products a", 1),
  ",": () => step("#chains a, .tabs a", -1), ".": () => step("#chains a, .tabs a", 1),
  "t": toTable,
};

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select")) return;
  if (/^\d$/.test(event.key)) document.querySelectorAll("#views a")[event.key - 1]?.click();
  else KEYS[event.key]?.();
});
document.addEventListener("click", ({ target }) => {
  if (target.id === "skip") toTable();
  if (!target.dataset.list) return;
  firstRows[target.dataset.list] = target.value;
  refresh();
});
document.addEventListener("change", ({ target }) => {
  if (target.matches("select")) location.hash = target.value;
});
document.addEventListener("submit", (event) => {
  event.preventDefault();
  const [{ name, value }] = event.target.elements;
  location.hash = address({ product: event.target.dataset.product, [name]: value.trim() });
});
addEventListener("hashchange", () => {
  for (const name of Object.keys(firstRows)) delete firstRows[name];
  refresh();
});
narrow.addEventListener("change", refresh);
for (;;) {
  await refresh().catch(reportError);
  await new Promise((resolve) => setTimeout(resolve, opening ? OPENING_POLL_MS : POLL_MS));
}
