// Expiry day: the time left, the price against the strikes, what processing would do, and then what it did.

import { interestDays } from "./chain.js";
import { canvas, drawChart } from "./chart.js";
import { address, el, figures, finder, lacking, link, listed, mark, narrow, note, panel, scroller, set, shape, table, toned, warning } from "./dom.js";
import { BASES, count, countdown, dateAndTime, day, lots, minute, money, notation, range, strikeWriter, words } from "./format.js";
import { ACCOUNT, SERIES, breachList } from "./risk.js";

const SOURCES = { final: "Final settlement", preliminary: "Preliminary settlement", estimate: "Settlement estimate", mid: "Market" };
const DONE = { exercise: ["good", "exercised"], assignment: ["warn", "assigned"], lapse: ["dim", "lapsed"], unassigned: ["bad", "unassigned"] };

function clocks({ status, outlook, market, underlying_price: price, basis }, product) {
  const { quoted } = notation(product);
  const until = (name, time) => {
    if (!time) return null;
    const seconds = (Date.parse(time) - Date.parse(product.now)) / 1000;
    if (status.business_days_left > 0) return [name, minute(time), "", day(status.last_trading_day)];
    return seconds > 0 ? [name, countdown(seconds), "warn", `at ${minute(time)}`] : [name, "passed", "dim", dateAndTime(time)];
  };
  const source = SOURCES[basis] ?? (basis ? BASES[basis].replace(/./, (letter) => letter.toUpperCase()) : "Price");
  const by = basis === "estimate" && market?.estimate_basis ? `, by ${words(market.estimate_basis)}` : market?.stale ? ", an old quote" : "";
  const pin = outlook?.strikes.find((each) => each.strike === outlook.pin_strike);
  return figures([
    status.business_days_left > 0 && ["Left", count(status.business_days_left), "", status.business_days_left === 1 ? "business day" : "business days"],
    until("Close", status.close),
    until("Exercise deadline", status.exercise_deadline),
    until("Final processing", status.final_processing),
    [source, quoted(price), "bid", status.underlying + by],
    pin && ["Pin risk", String(pin.strike), "", pin.distance ? `${quoted(Math.abs(pin.distance))} ${pin.distance > 0 ? "above" : "below"} the price` : "at the price"],
  ], "large");
}

function strikeTable({ strikes, outlook, underlying_price: price, basis }, product) {
  const { quoted, moved } = notation(product);
  const writeStrike = strikeWriter(strikes);
  const most = Math.max(1, ...strikes.flatMap((row) => [row.call.open_interest, row.put.open_interest]));
  const bar = (side) => (row) => {
    const share = (100 * (row[side].open_interest ?? 0)) / most;
    const tone = `${side === "call" ? "bid" : "ask"} ${row[side].in_the_money ? "" : "faint"}`;
    return shape("svg", { class: tone, "aria-hidden": true }, shape("rect", { x: `${side === "call" ? 100 - share : 0}%`, width: `${share}%`, height: "100%" }));
  };
  const interest = (side) => (row) => toned(row[side].in_the_money ? "money" : "dim", count(row[side].open_interest));
  const held = (side) => strikes[0].call.held !== null && [narrow.matches ? `Our long ${side}s` : "Long", (row) => row[side].held > 0 && count(row[side].held), "n minor"];
  const rows = [...strikes].reverse();
  const below = rows.findIndex((row) => row.strike <= price);
  rows.splice(below < 0 ? rows.length : below, 0, { across: toned("", `${quoted(price)} ${BASES[basis] ?? "mid"}`), className: "price" });
  return table([
    held("call"), ["Calls", interest("call"), "n"], ["", bar("call"), "bar"],
    ["Strike", (row) => writeStrike(row.strike), "strike"],
    ["", bar("put"), "bar"], ["Puts", interest("put"), "n"], held("put"),
    ["Away", (row) => moved(row.distance), "n dim"],
  ], rows, (row) => (row.strike === outlook?.pin_strike ? "at-the-money" : ""));
}

const some = (value) => (value ? count(value) : toned("dim", "·"));

function projectedPanels(report, { state, product }) {
  const { series, futures, breaches, partial } = report.projected;
  const { quoted } = notation(product);
  const refusal = ({ refused_notice: notice }) => notice && el("small", "bad",
    `Refused at ${dateAndTime(notice.ts)}: notice ${notice.id} to ${notice.action} ${count(notice.quantity)}. ${notice.detail}`);
  const unread = lacking(state, "Projections", "outlook");
  const none = "No account that the workers know has an option that expires today, or a notice to exercise.";
  return [
    panel("projected", "If it settled here", [`all of ${product.product}, in lots, with notices counted`, state.show_accounts && finder("find", "Filter by account", product)],
      unread || listed(report, "series", series, [
        ACCOUNT, ["Series", (row) => [row.series, refusal(row)], "name"],
        ["Rests on", (row) => (row.expiring ? [quoted(row.price), mark(row.basis)] : "an early notice"), "minor"],
        ["Money", (row) => row.in_the_money !== null && toned(row.in_the_money ? "money" : "dim", row.in_the_money ? "in" : "out"), "minor"],
        ["Long", (row) => narrow.matches && !row.long ? "" : some(row.long), "n minor"],
        ["Short", (row) => narrow.matches && !row.short ? "" : some(row.short), "n minor"],
        [narrow.matches ? "Exer." : "Exercised", (row) => some(row.exercised), "n good"],
        ["Lapsed", (row) => some(row.lapsed), "n"],
        ["Assigned", (row) => (row.assigned_max ? range(row.assigned_min, row.assigned_max, count) : some(0)), "n warn"],
      ], none, "projections"), partial && warning("An account has more series than its projection names. The futures and breaches count them all.")),
    el("div", "beside",
      panel("coming", "Breaches after processing", "", lacking(state, "Breaches", "outlook", "exposures")
        || breachList(report, "breaches", breaches, "No position limit that is set would be breached.")),
      report.lists.futures.any && state.show_accounts && panel("resulting", "Futures after processing", "net lots", listed(report, "futures", futures, [
        ACCOUNT, ["Future", (row) => row.symbol],
        ["Now", (row) => lots(row.net_now), "n dim"],
        ["After", (row) => range(row.net_min, row.net_max, lots), "n"],
      ]))),
  ];
}

function processedPanel(report, { state, product }) {
  const { trade_date: date, rows, partial, has_pending: pending } = report.processed;
  const { quoted } = notation(product);
  const unread = lacking(state, "Exercises", "exercises");
  if (report.lists.series.any && !(date || unread)) return null;
  return panel("processed", "Exercised and assigned", date && `all of ${product.product}, on ${day(date)}`,
    unread || listed(report, "rows", rows, [
      ACCOUNT, SERIES,
      ["Outcome", (row) => toned(...DONE[row.type])],
      ["Lots", (row) => [count(row.quantity), row.by_notice > 0 && toned("flag dim", `${count(row.by_notice)} by notice`)], "n"],
      ["Futures", (row) => row.legs.map((leg) => `${leg.side} ${leg.symbol} at ${quoted(leg.price)}`).join(", "), "name minor"],
      ["Settled", (row) => quoted(row.settlement), "n dim minor"],
      ["Marked", (row) => row.type !== "lapse" && money(row.mark_to_market, row.currency), "n minor"],
    ], "Nothing has been exercised, assigned or lapsed.", "outcomes"),
    pending && warning("Short lots wait for the clearing house. ", link(address({ view: "risk", product: product.product }), false, "The risk view has them.")),
    partial && warning("The console keeps only the latest messages, so this day may be incomplete."));
}

export const expiry = {
  title: "Expiry",
  ask: ({ product, chosen, find }) => [["expiry", { product: product.product, name: chosen?.chain ?? "", find }]],
  show(context, report) {
    const { state, product } = context;
    if (!report) return { panels: [panel("empty", "No chain yet", "", note(`No worker has listed a chain of ${product.product}.`))] };
    const { status, outlook, strikes, history, underlying_price: price } = report;
    const tabs = report.chains.map((chain) => link(address({ product: product.product, chain }), chain === status.chain, chain));
    const writeStrike = strikeWriter(strikes);
    const around = [strikes.findLast((each) => each.strike <= price), strikes.find((each) => each.strike > price)].filter(Boolean);
    const marks = price === null ? [] : [
      { value: price, label: notation(product).quoted(price), tone: "money" },
      ...around.map(({ strike }) => ({ value: strike, label: `${writeStrike(strike)} strike`, tone: "warn" })),
    ];
    const days = interestDays(report.open_interest_dates);
    const hold = status.phase === "expiry_held" && "This chain is held: nothing in it is exercised until its final settlement is there and believed.";
    return {
      panels: [
        panel("countdown", status.chain, [`${words(status.phase)} · ${product.unit}`, set(el("nav", "tabs", tabs), { "aria-label": "Expiring chains" })],
          clocks(report, product), [hold, outlook?.warning].map((text) => text && el("p", "note bad", text)),
          state.unavailable.outlook && lacking(state, "The estimate and the pin", "outlook")),
        set(el("div", "stack", projectedPanels(report, context), processedPanel(report, context)), { id: "accounts" }),
        set(el("div", "stack",
          panel("interest", "Open interest", "bright is in the money",
            strikes.length ? [scroller(strikeTable(report, product)), days && note(days)] : note("There is no price yet.")),
          panel("approach", status.underlying, [toned("bid", "bid"), " and ", toned("ask", "ask")], canvas("chart", `The bid and ask of ${status.underlying}`))), { id: "prices" }),
      ],
      then: () => drawChart(document.getElementById("chart"), history.map((point) => [...point.slice(0, 3), null, null]), marks, product),
    };
  },
};
