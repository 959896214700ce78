// Expiry day: the time left, the price against the strikes, what processing would do, and then what it did.

import { canvas, drawChart } from "./chart.js";
import { address, el, figures, lacking, link, narrow, note, panel, scroller, set, shape, table, toned } from "./dom.js";
import { count, countdown, counted, dateAndTime, day, lots, minute, money, notation, range, strikeWriter, words } from "./format.js";
import { isClosing } from "./frame.js";
import { breachTable, hiddenNote, leftOut } from "./risk.js";

const SOURCES = { final: "Final settlement", preliminary: "Preliminary settlement", estimate: "Settlement estimate", market: "Market" };
const DONE = { exercise: "exercised", assignment: "assigned", lapse: "lapsed", unassigned: "unassigned" };
// Friday's expiry stays in front until Monday evening.
const RECENT_MS = 3.25 * 86_400_000;

// The chains that are closing, those that have just expired, and the next to expire if none is closing.
function candidates({ product: { chains, now }, choice }) {
  const closing = chains.filter(isClosing);
  const recent = chains.filter((each) => each.phase === "expired" && Date.parse(now) - Date.parse(each.close) < RECENT_MS);
  const next = chains.filter((each) => each.phase !== "expired").filter((each, _, [first]) => each.last_trading_day === first.last_trading_day);
  return [...new Set([...closing, ...recent, ...next, ...chains.filter((each) => each.chain === choice)])];
}

const chosen = (context) => candidates(context).find((each) => each.chain === context.choice) ?? candidates(context)[0];

function clocks({ status, outlook, market, underlying_price: price }, product) {
  const { quoted } = notation(product);
  const until = (name, time) => {
    if (!time) return null;
    const seconds = (Date.parse(time) - Date.parse(product.now)) / 1000;
    if (status.business_days_left > 0) return [name, minute(time), "", day(status.last_trading_day)];
    return seconds > 0 ? [name, countdown(seconds), "warn", `at ${minute(time)}`] : [name, "passed", "dim", dateAndTime(time)];
  };
  const source = outlook?.from_previous_day ? "An earlier settlement" : SOURCES[outlook?.price_source] ?? (status.phase === "expired" ? SOURCES.final : "Market");
  const basis = outlook?.price_source === "estimate" && market?.estimate_basis ? `, by ${words(market.estimate_basis)}` : "";
  const pin = outlook?.strikes.find((each) => each.strike === outlook.pin_strike);
  return figures([
    status.business_days_left > 0 && ["Left", count(status.business_days_left), "", status.business_days_left === 1 ? "business day" : "business days"],
    until("Close", status.close),
    until("Exercise deadline", status.exercise_deadline),
    until("Final processing", status.final_processing),
    [source, quoted(price), "bid", status.underlying + basis],
    pin && ["Pin risk", String(pin.strike), "", pin.distance ? `${quoted(Math.abs(pin.distance))} ${pin.distance > 0 ? "above" : "below"} the price` : "at the price"],
  ], "large");
}

function strikeTable({ strikes, outlook, underlying_price: price }, product) {
  const { quoted, moved } = notation(product);
  const writeStrike = strikeWriter(strikes);
  const most = Math.max(1, ...strikes.flatMap((row) => [row.call.open_interest, row.put.open_interest]));
  const bar = (side) => (row) => {
    const share = (100 * (row[side].open_interest ?? 0)) / most;
    const tone = `${side === "call" ? "bid" : "ask"} ${row[side].in_the_money ? "" : "faint"}`;
    return shape("svg", { class: tone, "aria-hidden": true }, shape("rect", { x: `${side === "call" ? 100 - share : 0}%`, width: `${share}%`, height: "100%" }));
  };
  const interest = (side) => (row) => toned(row[side].in_the_money ? "money" : "dim", count(row[side].open_interest));
  const held = (side) => outlook && [narrow.matches ? `Our ${side}s` : "Ours", (row) => row[side].held > 0 && count(row[side].held), "n minor"];
  const rows = [...strikes].reverse();
  const below = rows.findIndex((row) => row.strike <= price);
  rows.splice(below < 0 ? rows.length : below, 0, { across: toned("", `${quoted(price)} ${outlook?.price_source ?? ""}`), className: "price" });
  return table([
    held("call"), ["Calls", interest("call"), "n"], ["", bar("call"), "bar"],
    ["Strike", (row) => writeStrike(row.strike), "strike"],
    ["", bar("put"), "bar"], ["Puts", interest("put"), "n"], held("put"),
    ["Away", (row) => moved(row.distance), "n dim"],
  ], rows, (row) => (row.strike === outlook?.pin_strike ? "at-the-money" : ""));
}

const some = (value) => (value ? count(value) : toned("dim", "·"));
const account = (state) => state.show_accounts && ["Account", (row) => row.account ?? "–", "name"];

function projectedPanels({ projected: { accounts, series, futures, breaches, left_out: rows } }, state) {
  const standing = (row) => row.in_the_money === null ? "no price" : `${row.in_the_money ? "in" : "out"}${row.expiring ? "" : ", early"}`;
  const whose = state.show_accounts ? counted(accounts, "account") : `totals of ${counted(accounts, "account")}`;
  return [
    panel("projected", "If it settled here", `lots, notices counted; ${whose}`, scroller(table([
      account(state), ["Series", (row) => row.series, "name"],
      ["Money", (row) => toned(row.in_the_money ? "money" : "dim", standing(row)), "minor"],
      ["Long", (row) => narrow.matches && !row.long ? "" : some(row.long), "n minor"],
      ["Short", (row) => narrow.matches && !row.short ? "" : some(row.short), "n minor"],
      [narrow.matches ? "Exer." : "Exercised", (row) => some(row.exercised), "n good"],
      ["Lapsed", (row) => some(row.lapsed), "n"],
      ["Assigned", (row) => (row.assigned_max ? range(row.assigned_min, row.assigned_max, count) : some(0)), "n warn"],
    ], series)), leftOut(rows), hiddenNote(state)),
    panel("resulting", "Futures after processing", "net lots", scroller(breaches.length > 0 && breachTable(breaches, state, true), table([
      account(state), ["Future", (row) => row.symbol],
      ["Now", (row) => lots(row.net_now), "n dim"],
      ["After", (row) => range(row.net_min, row.net_max, lots), "n"],
    ], futures)), !breaches.length && note("No position limit that is set would be breached.")),
  ];
}

function processedPanel({ processed: { trade_date: date, rows, left_out: more, partial, has_pending: pending } }, state, product) {
  const { quoted } = notation(product);
  return panel("processed", "Exercised and assigned", `${day(date)}${state.show_accounts ? "" : "; totals of all accounts"}`, scroller(table([
    account(state), ["Series", (row) => row.series, "name"],
    ["Outcome", (row) => toned({ exercise: "good", assignment: "warn", lapse: "dim", unassigned: "bad" }[row.type], DONE[row.type])],
    ["Lots", (row) => count(row.quantity), "n"],
    ["By notice", (row) => row.by_notice > 0 && count(row.by_notice), "n minor"],
    ["Futures", (row) => row.legs.map((leg) => `${leg.side} ${leg.symbol} at ${quoted(leg.price)}`).join(", "), "minor"],
    ["Settled", (row) => quoted(row.settlement), "n dim minor"],
    ["Marked", (row) => row.type !== "lapse" && money(row.mark_to_market, row.currency), "n minor"],
  ], rows)), leftOut(more), pending && el("p", "note warn", "Short lots wait for the clearing house. ", link(address("risk", product.product), false, "The risk view has them.")),
  partial && el("p", "note warn", "The console keeps only the latest messages, so this day may be incomplete."));
}

function outcomes(report, state, product) {
  const { projected, processed, status } = report;
  if (projected.accounts) return projectedPanels(report, state);
  const unread = status.phase === "expired" ? lacking(state, "exercises", "Exercises") : lacking(state, "outlook", "Projections");
  // On a last trading day, an earlier day's exercises would be taken for today's.
  if ((processed.rows.length || processed.has_pending) && (!isClosing(status) || processed.trade_date === status.last_trading_day) && !unread) return [processedPanel(report, state, product)];
  const why = status.phase === "expired" ? "Nothing was exercised, assigned or lapsed."
    : isClosing(status) ? "No account that the workers know holds an expiring option." : "Projections begin on the last trading day.";
  return [panel("processed", "Exercise and assignment", "", unread || note(why))];
}

export const expiry = {
  title: "Expiry",
  ask: (context) => [chosen(context) && `api/expiry?name=${encodeURIComponent(chosen(context).chain)}`],
  show(context, report) {
    const { state, product } = context;
    if (!report) return { panels: [panel("empty", "No chain yet", "", note(`No worker has listed a chain of ${product.product}.`))] };
    const { status, outlook, strikes, history, underlying_price: price } = report;
    const tabs = candidates(context).map((each) => link(address("expiry", product.product, each.chain), each.chain === status.chain, each.chain));
    const writeStrike = strikeWriter(strikes);
    const around = [strikes.findLast((each) => each.strike <= price), strikes.find((each) => each.strike > price)].filter(Boolean);
    const marks = price === null ? [] : [
      { value: price, label: `${notation(product).quoted(price)} ${outlook?.price_source?.replace("preliminary", "prelim.") ?? ""}`, tone: "money" },
      ...around.map(({ strike }) => ({ value: strike, label: `${writeStrike(strike)} strike`, tone: "warn" })),
    ];
    return {
      panels: [
        panel("countdown", status.chain, `${words(status.phase)} · ${product.unit}`,
          el("div", "split", clocks(report, product), set(el("nav", "tabs", tabs), { "aria-label": "Expiring chains" })),
          outlook?.warning && el("p", "note bad", outlook.warning), state.unavailable.outlook && lacking(state, "outlook", "The estimate and the pin")),
        panel("approach", `${status.underlying} against the strikes`, [toned("bid", "bid"), " and ", toned("ask", "ask")], canvas("chart", `The bid and ask of ${status.underlying}`)),
        panel("interest", "Open interest by strike", `bright is in the money${outlook ? "; ours is long lots" : ""}`,
          strikes.length ? scroller(strikeTable(report, product)) : note("There is no price yet.")),
        ...outcomes(report, state, product),
      ],
      then: () => drawChart(document.getElementById("chart"), history.map((point) => [...point.slice(0, 3), null, null]), marks, product),
    };
  },
};
