// What surrounds every view: the products, the clock, the chains that are closing, and any trouble.

import { address, el, link, patch, prose, set, toned } from "./dom.js";
import { clock, count, countdown, counted, date, minute, words } from "./format.js";

const HEALTH = {
  flowing: ["good", "Flowing"],
  opening: ["dim", "No tick yet"],
  closed: ["dim", "Closed"],
  halted: ["warn", "Halted"],
  silent: ["bad", "Feed silent"],
  slow: ["bad", "Feed slow"],
  fast: ["bad", "Feed fast"],
  unfed: ["dim", "Not fed"],
  stale: ["bad", "Stale"],
  catching_up: ["warn", "Catching up"],
  idle: ["dim", "At rest"],
  unknown: ["bad", "Unknown"],
  absent: ["dim", "No data"],
};
const READING = "reading the topics";
const $ = (id) => document.getElementById(id);

const isCounting = (chain) => ["last_trading_day", "close_approaching"].includes(chain.phase);
export const isClosing = (chain) => chain.business_days_left === 0 && chain.phase !== "expired";

export function timeLeft(chain) {
  if (isCounting(chain)) return toned("warn", countdown(chain.seconds_to_close));
  if (chain.phase === "listed") return toned("dim", counted(chain.business_days_left, "business day"));
  return toned(chain.phase === "expiry_held" ? "bad" : "dim", words(chain.phase).split(" settlement")[0]);
}

function showProducts(products, chosen) {
  patch($("products"), products.map((each) => {
    const [tone, text] = HEALTH[each.health];
    const seconds = Math.round(each.delay_s);
    const beneath = each.delay_s === null ? each.replay && "replay" : `${count(Math.abs(seconds))} s ${seconds < 0 ? "ahead" : "behind"}`;
    const tick = each.last_tick && clock(each.last_tick);
    return set(link(address({ product: each.product, ...(each !== chosen && { chain: "" }) }), each === chosen, el("b", "", `${each.product} `, toned(tone, `● ${text}`)),
      el("small", "", [tick, beneath].filter(Boolean).join(" ") || each.name)), { title: `${each.name}${tick ? `, last tick at ${tick}` : ""}` });
  }));
  patch($("clock"), chosen.now ? [el("b", "", chosen.replay && toned("warn", "Replay "), clock(chosen.now)), el("small", "", `${date(chosen.now)}, Chicago`)] : []);
}

function showClosing(products) {
  patch($("closing"), products.filter((each) => each.has_had_record).flatMap((product) => {
    const closing = product.chains.filter(isClosing);
    return [...new Set(closing.map((each) => each.phase))].map((phase) => {
      const chains = closing.filter((each) => each.phase === phase);
      const [first] = chains;
      const head = isCounting(first) ? countdown(first.seconds_to_close) : words(phase);
      const chip = link(address({ view: "expiry", product: product.product, chain: phase === "expiry_held" ? first.chain : "" }), false,
        el("b", phase === "expiry_held" ? "bad" : "warn", `${product.product} ${head}`));
      return set(chip, { title: `${chains.map((each) => each.chain).join(", ")}, closing at ${minute(first.close)}` });
    });
  }));
}

function warn(text, dim) {
  $("banner").hidden = !text;
  patch($("banner"), prose(text));
  $("main").classList.toggle("stale", dim);
}

export function showFrame({ state, product, view, unknown }, views) {
  const { problem, products, reading } = state;
  const named = (health, say) => products.filter((each) => each.health === health && each.has_had_record).map(say).join(", ");
  const stale = named("stale", (each) => `${each.product} for ${countdown(each.age_s)}`);
  const late = named("catching_up", (each) => `${each.product} is ${countdown(each.delay_s)}`);
  // The newest spreads are read first, so the page is up to date while the older ones still come.
  const fault = problem === READING && !["status", "ladders", "bands"].some((topic) => reading.includes(topic)) ? null : problem;
  const troubles = [stale && `Stale: no word of ${stale}. Is a worker running?`, late && `Catching up: ${late} behind the wall clock.`];
  warn(fault ? `Not up to date: ${fault}.` : troubles.filter(Boolean).join(" "), Boolean(fault) || ["stale", "catching_up"].includes(product.health));
  const notices = [unknown, state.other_rulebook].filter(Boolean);
  $("notice").hidden = !notices.length;
  patch($("notice"), notices.map((text) => el("div", "", text)));
  // Until the status has been read, what is lacking may only be unread. The red bar has the two others.
  const conditions = fault ? [] : state.conditions.filter((each) => each.needs_action && !["ProductAbsent", "InputLag"].includes(each.name));
  $("conditions").hidden = !conditions.length;
  const alike = Map.groupBy(conditions, (each) => each.detail + each.do);
  patch($("conditions"), [...alike.values()].map((group) => {
    const [{ severity, title, detail, do: remedy }] = group;
    const whose = group.map((each) => each.product).filter(Boolean).join(", ");
    return el("li", "", el("b", severity === "page" ? "bad" : "warn", `${whose && `${whose}: `}${title}. `), `${detail} `, toned("dim", remedy));
  }));
  patch($("views"), Object.entries(views).map(([name, { title }], index) =>
    set(link(address({ view: name, product: product.product, id: "" }), name === view, title), { "aria-keyshortcuts": index + 1, title: `Key ${index + 1}` })));
  document.title = `${product.product} ${views[view].title} · Strikeline`;
  showProducts(products, product);
  showClosing(products);
}

export function showServerLost(error) {
  warn(`Stale: the console's server is not answering (${error.message}). What is shown is old.`, true);
  for (const light of document.querySelectorAll("#products span")) light.replaceWith(toned("bad", "● Unknown"));
  for (const delay of document.querySelectorAll("#products small")) delay.textContent = "–";
}
