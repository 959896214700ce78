// One chain: its underlying, and its calls and puts around the money.

import { canvas, drawChart } from "./chart.js";
import { address, el, figures, lacking, link, mark, narrow, note, panel, scroller, set, table, toned } from "./dom.js";
import { BASES, count, counted, dateAndTime, day, minute, notation, strikeWriter, words } from "./format.js";
import { timeLeft } from "./frame.js";

const GROUPS = {
  "Option months": ["standard", "serial"],
  "Weeklies": ["weekly"],
  "Short-dated new crop": ["short-dated"],
  "Calendar spreads": ["spread"],
  "Not in this rulebook": [null],
};
const FROM_A_RECORD = ["product", "contract"];
let centred = null;

function shown({ product: { chains }, chosen }) {
  const live = chains.filter((each) => each.listed && each.phase !== "expired");
  return chosen ?? live.find((each) => each.kind === "standard") ?? live[0] ?? chains[0];
}

function chooser(product, current) {
  const groups = Object.entries(GROUPS).map(([title, kinds]) => [title, product.chains.filter((each) => kinds.includes(each.kind))])
    .filter(([, chains]) => chains.length);
  const to = (chain) => address({ product: product.product, chain: chain.chain });
  if (narrow.matches) {
    return set(el("select", "", groups.map(([label, chains]) => set(el("optgroup", "", chains.map((each) =>
      set(el("option", "", each.chain), { value: to(each), selected: each === current ? "" : null }))), { label }))), { "aria-label": "Chain" });
  }
  return scroller(table([
    ["Chain", (each) => set(link(to(each), each === current, each.chain), { tabindex: each === current ? 0 : -1 })],
    ["Price", (each) => set(toned(each.stale ? "dim" : "", notation(product).quoted(each.underlying_price),
      toned("mark warn", BASES[each.basis]?.[0])), { title: BASES[each.basis] }), "n"],
    ["Closes in", timeLeft, "n"],
  ], groups.flatMap(([title, chains]) => [{ across: `${title} (${chains.length})`, className: "group" }, ...chains]), (each) => (each === current ? "chosen" : "")));
}

function summary({ status, ladder, spread, future, underlying_price: price, basis }, product) {
  const { quoted, moved } = notation(product);
  const prices = spread ?? future;
  const edge = (name, at) => ladder && [name, quoted(at), "warn",
    price !== null && `${quoted(Math.abs(at - price))} ${at < price ? "below" : "above"} the ${BASES[basis] ? "price" : "mid"}`];
  return figures([
    ladder?.pending.length > 0 && ["Pending", ladder.pending.join(", "), "warn", "listed at the next roll"],
    ...(prices
      ? [[`${status.underlying} bid`, quoted(prices.bid), prices.stale ? "dim" : "bid", prices.stale && toned("warn", "an old quote")],
        ["Ask", quoted(prices.ask), prices.stale ? "dim" : "ask"], ["Last", quoted(prices.last)], ["Settlement", quoted(prices.settlement), "", prices.settlement_date && day(prices.settlement_date)]]
      : [[`${status.underlying} at ${dateAndTime(status.ts)}`, quoted(status.underlying_price)]]),
    future && ["Change", moved(future.change), future.change > 0 ? "good" : future.change < 0 ? "bad" : ""],
    future?.locked && ["Locked", `limit ${future.locked}`, "bad"],
    spread && edge("Lower edge", ladder?.lower_edge),
    spread && edge("Upper edge", ladder?.upper_edge),
    ["Trading ends", minute(status.close), "", day(status.last_trading_day)],
  ]);
}

function ladderTable({ status, ladder, strikes, at_the_money: atTheMoney, underlying_price: price }, product) {
  const { quoted, premium } = notation(product);
  const isSpread = status.chain.startsWith("CSO.");
  const writeStrike = strikeWriter(strikes);
  const band = (each) => each?.state === "limited"
    ? `${premium(each.low)} to ${premium(each.high)}${FROM_A_RECORD.includes(each.limit_source) ? "" : "†"}`
    : each && words(each.state).replace("none", "no limit");
  const volatility = (value) => !value ? "–" : isSpread ? value.toFixed(1) : `${(100 * value).toFixed(1)}%`;
  const delta = (value) => (value?.delta ?? null) === null ? "–"
    : [value.delta.toFixed(2).replace("-0.00", "0.00"), toned("mark", value.delta_source === "exchange" ? "" : "*")];
  const inTheMoney = (row, side) => price !== null && (side === "call" ? row.strike < price : row.strike > price);
  const columns = (sideOf) => {
    const value = (row) => row[`${sideOf(row)}_value`];
    return [
      ["Premium", (row) => toned(inTheMoney(row, sideOf(row)) ? "money" : "", premium(value(row)?.premium)), "n"],
      ["IV", (row) => volatility(value(row)?.volatility), "n"],
      ["Delta", (row) => delta(value(row)), "n"],
      [narrow.matches ? "OI" : "Open int.", (row) => count(value(row)?.open_interest), "n"],
      ["Band", (row) => band(row[sideOf(row)]), "n dim"],
    ];
  };
  const added = ({ strike, state, cause }) => {
    const edge = strike === ladder?.upper_edge ? "upper edge" : strike === ladder?.lower_edge ? "lower edge" : "";
    const flag = { pending: "pending", unlisted: "not listed" }[state] ?? edge;
    if (!cause) return flag && toned("warn", flag);
    const by = `${cause.trigger}${cause.price === null ? "" : ` at ${quoted(cause.price)}`}${cause.source_chain ? ` in ${cause.source_chain.slice(4)}` : ""}`;
    const when = `${dateAndTime(cause.ts)}, ${cause.rule}`;
    if (cause.trigger === "commencement") return flag ? toned("warn", flag) : !narrow.matches && set(toned("dim", by), { title: when });
    return [flag && toned("warn", `${flag}: `), toned(cause.trigger === "propagated" ? "propagated" : "", narrow.matches && "added by ", by), toned("dim", `, ${when}`)];
  };
  const rowClass = (row) => `${row.state} ${row.strike === atTheMoney ? "at-the-money" : ""} ${row.side ?? ""}`;
  const ascending = strikes.toReversed();
  if (narrow.matches) {
    return table([
      ["Strike", (row) => row.side === "call" && writeStrike(row.strike), "n strike"],
      ["", (row) => row.side[0].toUpperCase(), "dim"],
      ...columns((row) => row.side),
      ["", (row) => row.side === "put" && added(row), "minor"],
    ], ascending.flatMap((row) => ["call", "put"].map((side) => ({ ...row, side }))), rowClass);
  }
  const drawn = table([
    ...columns(() => "call").toReversed(),
    ["Strike", (row) => writeStrike(row.strike), "strike"],
    ...columns(() => "put"),
    ["Added by", added, "cause"],
  ], ascending, rowClass);
  drawn.tHead.prepend(el("tr", "sides", [["Calls", 5], ["", 1], ["Puts", 5], ["", 1]].map(([text, colspan]) => set(el("th", "", text), { colspan }))));
  return drawn;
}

// Which day's it is, since the exchange gives it a day late.
export function interestDays(dates) {
  const days = [...new Set(dates.filter(Boolean))].sort().map(day);
  return days.length > 0 && `Open interest came with the settlements of ${days.join(" or ")}; a report gives the day before's. `;
}

function legend({ status, strikes, underlying_price: price, basis }, product) {
  const values = strikes.flatMap((row) => [row.call_value, row.put_value]).filter(Boolean);
  const days = [...new Set(values.map((each) => each.trade_date))].sort().map(day);
  const bands = strikes.flatMap((row) => [row.call, row.put]).filter((each) => each?.state === "limited");
  const sources = new Set(bands.map((each) => each.limit_source).filter((each) => !FROM_A_RECORD.includes(each)));
  return note(price !== null && ["The marked row is at the money, by ", notation(product).quoted(price), mark(basis), ". "],
    values.length ? `Premiums are the ${values.every((each) => each.final) ? "" : "preliminary "}settlements of ${days.join(" or ")}, and bright when in the money. ` : "No premium has been settled. ",
    interestDays(values.map((each) => each.open_interest_date)),
    values.length > 0 && status.chain.startsWith("CSO.") && `IV is in ${product.unit} a year. `,
    values.some((each) => each.delta_source && each.delta_source !== "exchange") && "* From a model, as the exchange gave none. ",
    sources.size > 0 && `† The daily limit is ${[...sources].join(" or ")}.`);
}

function centre(name) {
  const box = document.querySelector("#ladder .scroll");
  const row = box?.querySelector(".at-the-money");
  if (!row || (centred?.name === name && centred.box === box)) return;
  centred = { name, box };
  box.scrollTop = row.offsetTop - box.clientHeight / 2;
}

export const chain = {
  title: "Chain",
  ask: (context) => [shown(context) && ["chain", { name: shown(context).chain }]],
  show(context, detail) {
    const { state, product } = context;
    if (!detail) return { panels: [panel("empty", "No chain yet", "", note(`No worker has listed a chain of ${product.product}.`))] };
    const current = shown(context);
    const { status, ladder } = detail;
    const about = [current.kind && `${product.name} ${current.kind} options`, current.phase === "listed" ? `${counted(current.business_days_left, "business day")} left` : words(status.phase), product.unit].filter(Boolean).join(" · ");
    const edges = [["lower", ladder?.lower_edge], ["upper", ladder?.upper_edge]].filter(([, value]) => (value ?? null) !== null)
      .map(([side, value]) => ({ value, label: `${notation(product).quoted(value)} ${side}`, tone: "warn" }));
    return {
      panels: [
        panel("chains", "Chains", "", chooser(product, current)),
        panel("underlying", status.chain, about, summary(detail, product),
          current.kind !== "spread" && state.unavailable.futures && lacking(state, "The future", "futures"), canvas("chart", `The bid and ask of ${status.underlying}`)),
        panel("ladder", "Calls and puts", `${counted(current.listed, "strike")}${current.pending ? `, and ${ladder?.pending.join(", ")} pending` : ""}`,
          scroller(ladderTable(detail, product)), lacking(state, "Premiums", "premiums") || legend(detail, product)),
      ],
      then() {
        drawChart(document.getElementById("chart"), detail.history, edges, product);
        centre(status.chain);
        const select = document.querySelector("#chains select");
        if (select && select !== document.activeElement) select.value = address({ product: product.product, chain: status.chain });
      },
    };
  },
};
