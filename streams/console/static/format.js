// The trade's notation, and Chicago time.

// Zeros are added up to `decimals`, and nothing is ever rounded.
export function price(value, { eighths, decimals }) {
  if (value === null || value === undefined) return "–";
  const count = Math.abs(value) * 8;
  if (!eighths || !Number.isInteger(count)) return value.toFixed(Math.max(eighths ? 0 : decimals, places(value)));
  return `${value < 0 ? "-" : ""}${Math.floor(count / 8)}'${count % 8}`;
}

export const places = (value) => String(Number(value.toFixed(6))).split(".")[1]?.length ?? 0;

function inChicago(options) {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "America/Chicago", hourCycle: "h23", ...options });
  return (time) => format.format(new Date(time)).replace(",", "");
}
export const clock = inChicago({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
export const dayAndTime = inChicago({ weekday: "short", hour: "2-digit", minute: "2-digit" });
export const dateAndTime = inChicago({ day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit" });
export const date = inChicago({ weekday: "short", day: "numeric", month: "short", year: "numeric" });

export function countdown(seconds) {
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

// A day such as 2026-02-20, which has no zone.
export const day = (text) => date(`${text}T18:00:00Z`);
export const minute = (time) => clock(time).slice(0, 5);

export const count = (value) => value?.toLocaleString("en-US", { maximumFractionDigits: 1 }) ?? "–";
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const signed = (value, text) => (value > 0 ? `+${text}` : text);
export const lots = (value) => signed(value, count(value));
export const range = (low, high, write) => (low === high ? write(low) : `${write(low)} to ${write(high)}`);
export const money = (value, currency) => value.toLocaleString("en-US", { style: "currency", currency, signDisplay: "exceptZero" });

// How one product writes its prices.
export function notation(product) {
  return {
    quoted: (value) => price(value, product),
    moved: (value) => signed(value, price(value, product)),
    premium: (value) => price(value, { ...product, decimals: product.premium_decimals }),
    month: (symbol) => symbol.slice(product.product.length),
  };
}

export function strikeWriter(strikes) {
  const most = Math.max(0, ...strikes.map((each) => places(each.strike)));
  return (strike) => strike.toFixed(most);
}

export const words = (code) => code.replaceAll("_", " ");

// What a price is, where it is not the middle of a bid and an ask.
export const BASES = {
  bid: "bid only", ask: "ask only", last: "last sale", settlement: "settled", earlier: "earlier settlement",
  market: "market", estimate: "estimate", preliminary: "preliminary", final: "final",
};
