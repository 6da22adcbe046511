
// Figures as short text.

const NONE = "–";
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

const amount = (number) => (number < 1e5 ? number.toLocaleString("en") : COMPACT.format(number));
const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
/** With the day, unless it is today. */
const moment = (time) => (new Date(time).toDateString() === new Date().toDateString() ? clock(time) : new Date(time).toLocaleString("sv"));
const perMinute = (count, seconds) => (seconds ? `${COMPACT.format(Math.round((count * 60) / seconds))}/min` : NONE);

/** Rounded down, so that 100% means no miss. */
const percent = (share) => (share === null ? NONE : `${Math.floor(share * 1000 + 1e-9) / 10}%`);

function age(seconds) {
  const ms = seconds * 1000;
  if (ms < 1000) return `${Number(ms.toPrecision(ms < 100 ? 2 : 3))}ms`;
  return duration(ms - (ms % 1000)).split(" ").slice(0, 2).join(" ");
}

const span = (seconds) => age(Math.max(Math.round(seconds), 1));
const meanTime = (seconds, count) => (count ? age(seconds / count) : NONE);

function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 3);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB"][power]}`;
}
