// Numbers and times as people read them, and elements whose text can only ever be text.

export const known = (value) => value !== null && value !== undefined;
export const fixed = (value, digits) => (known(value) ? value.toFixed(digits).replace("-", "−") : "–");
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);
export const whole = (value) => Math.round(value).toLocaleString("en").replaceAll(",", "\u202f");
export const clock = (time) => (time ? time.slice(11, 19) : "–");

// JavaScript has no leap seconds, and no more than three decimals.
export const seconds = (time) => Date.parse(`${time.slice(0, 19).replace(/:60$/, ":59")}Z`) / 1000;

export function lasting(span_s) {
  if (span_s < 100) return `${Math.round(span_s)} s`;
  return span_s < 6000 ? `${Math.round(span_s / 60)} min` : `${(span_s / 3600).toFixed(1)} h`;
}

export function length(size_m) {
  const [scale, unit] = size_m < 1 ? [1000, "mm"] : size_m < 1000 ? [1, "m"] : [0.001, "km"];
  return `${(size_m * scale).toFixed(size_m * scale < 10 ? 1 : 0)} ${unit}`;
}

export function el(tag, style, ...children) {
  const made = document.createElement(tag);
  if (style) made.className = style;
  made.append(...children.filter((child) => child));
  return made;
}

// What has not changed is left alone, so that it can be selected, and is not read aloud again.
export function fill(id, ...children) {
  const place = document.getElementById(id);
  const wanted = place.cloneNode(false);
  wanted.append(...children.filter((child) => child));
  if (!wanted.isEqualNode(place)) place.replaceChildren(...wanted.childNodes);
  return place;
}
