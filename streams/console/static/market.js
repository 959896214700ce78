// The futures strip, and every pair of months against full carry.

import { canvas, drawCurve } from "./chart.js";
import { address, el, lacking, link, mark, narrow, note, panel, scroller, set, table, toned } from "./dom.js";
import { count, day, notation, words } from "./format.js";

const STORAGE = {
  exchange: "the exchange's rate",
  floor: "the floor of a variable rate, known at second hand",
  setting: "your setting",
};

function strip(futures, product) {
  const { quoted, moved } = notation(product);
  const any = (name) => futures.some((each) => (each[name] ?? null) !== null);
  const standing = (each) => each.settlement === null ? "" : `${day(each.settlement_date).slice(4)}${each.settlement_standing === "final" ? "" : ", prelim."}`;
  return table([
    ["Month", (each) => [el("b", "", each.symbol), each.locked && toned("flag bad", `limit ${each.locked}`), each.stale && toned("flag warn", "old quote")]],
    ["Bid", (each) => quoted(each.bid), "n bid"],
    ["Ask", (each) => quoted(each.ask), "n ask"],
    (any("implied_bid") || any("implied_ask")) && ["Implied", (each) => `${quoted(each.implied_bid)} / ${quoted(each.implied_ask)}`, "n dim minor"],
    ["Last", (each) => quoted(each.last), "n"],
    ["Change", (each) => toned(each.change > 0 ? "good" : each.change < 0 ? "bad" : "dim", moved(each.change)), "n"],
    ["Volume", (each) => count(each.volume), "n minor"],
    any("settlement_estimate") && ["Estimate", (each) => each.settlement_estimate === null ? "–"
      : set(toned("warn", quoted(each.settlement_estimate)), { title: `By ${words(each.estimate_basis)}` }), "n minor"],
    ["Settled", (each) => quoted(each.settlement), "n minor"],
    ["On", standing, "dim minor"],
    any("suspect_settlement") && ["Suspect", (each) => each.suspect_settlement !== null && toned("bad", quoted(each.suspect_settlement)), "n minor"],
    ["Limits", (each) => each.limit_down === null ? "–"
      : set(toned("", `${quoted(each.limit_down)} to ${quoted(each.limit_up)}`), { title: `Limit: ${each.limit_source}` }), "n dim minor"],
  ], futures, (each) => (each.stale ? "old" : ""));
}

const percent = (pair) => (pair.percent_of_carry === null ? "" : `${Math.round(pair.percent_of_carry)}%`);
const heat = ({ percent_of_carry: share }) => share === null ? "" : share < 0 ? "inverted" : `carry-${Math.min(4, Math.floor(share / 20))}`;
const toChain = (pair, product, content) => (pair.chain ? link(address({ view: "chain", product: product.product, chain: pair.chain }), false, content) : content);

function matrix({ months, pairs }, product) {
  const { quoted, month } = notation(product);
  const bySymbol = new Map(pairs.map((pair) => [pair.symbol, pair]));
  const cell = (pair) => {
    if (!pair) return el("td");
    const carry = pair.full_carry === null ? "" : `, full carry ${pair.full_carry.toFixed(2)}`;
    const title = `${pair.symbol}: bid ${quoted(pair.bid)}, ask ${quoted(pair.ask)}, ${pair.days} days${carry}`;
    const content = [toned(pair.stale ? "dim" : "", quoted(pair.price)), el("small", "", pair.stale ? toned("flag warn", "old") : mark(pair.basis), " ", percent(pair))];
    return set(el("td", `n pair ${heat(pair)}`, toChain(pair, product, content)), { title, "data-pair": pair.symbol });
  };
  const head = el("tr", "", el("th", "", "Nearby"), months.slice(1).map((each) => set(el("th", "n", month(each)), { scope: "col" })));
  return el("table", "matrix", el("thead", "", head), el("tbody", "", months.slice(0, -1).map((nearby) =>
    el("tr", "", set(el("th", "", month(nearby)), { scope: "row" }), months.slice(1).map((deferred) => cell(bySymbol.get(`${nearby}-${deferred}`)))))));
}

// A matrix does not fit a telephone, so there each of its rows is a list.
function lists({ months, pairs }, product) {
  const { quoted, month } = notation(product);
  return months.slice(0, -1).map((nearby, index) => set(el("details", "", el("summary", "", `${nearby} against`), table([
    ["Deferred", (pair) => toChain(pair, product, month(pair.deferred))],
    ["Bid", (pair) => quoted(pair.bid), "n bid"],
    ["Ask", (pair) => quoted(pair.ask), "n ask"],
    ["Price", (pair) => [toned(pair.stale ? "dim" : "", quoted(pair.price)), pair.stale ? toned("flag warn", "old") : mark(pair.basis)], "n"],
    ["Of carry", (pair) => percent(pair) || "–", "n"],
  ], pairs.filter((pair) => pair.nearby === nearby))), { open: index ? null : "" }));
}

function carryNote({ interest_percent: rate, pairs }, product) {
  if (rate === null) return note("To see each spread as a percentage of full carry, start the console with your interest rate, such as --interest-percent 5.5.");
  const rates = new Set(pairs.filter((pair) => pair.storage).map(({ storage }) => `${storage.rate} ${product.unit} a day (${STORAGE[storage.source]})`));
  const without = [...new Set(pairs.filter((pair) => !pair.storage).map((pair) => notation(product).month(pair.nearby)))];
  return note(rates.size > 0 && `Percentages are of full carry, with interest at ${rate}% and storage at ${[...rates].join(" or ")}. `,
    without.length > 0 && `No storage rate is known for ${rates.size ? without.join(", ") : product.product}: set one with --storage-rates ${product.product}=RATE.`);
}

export const market = {
  title: "Market",
  ask: ({ product }) => [["market", { product: product.product }]],
  show({ state, product }, report) {
    const { futures, pairs } = report;
    const curve = futures.map((each) => ({ label: notation(product).month(each.symbol), now: each.basis === "settlement" && each.settlement_date !== each.trade_date ? null : each.price, before: each.previous_settlement }));
    return {
      panels: [
        panel("strip", `${product.name} futures`, product.unit, futures.length > 0 && scroller(strip(futures, product)),
          state.unavailable.futures || !futures.length ? lacking(state, "Futures", "futures") || note("No worker has published a future of this product yet.") : null),
        panel("curve", "Curve", [toned("bid", "now"), "and as last settled"], canvas("curve-chart", "Each month's price")),
        panel("spreads", "Calendar spreads", "nearby minus deferred, mid-market unless marked; underlined has options",
          pairs.length ? [scroller((narrow.matches ? lists : matrix)(report, product)), carryNote(report, product)] : note("No prices yet."),
          lacking(state, "Spreads", "spreads")),
      ],
      then: () => drawCurve(document.getElementById("curve-chart"), curve, product),
    };
  },
};
