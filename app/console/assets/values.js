// Reads, changes, compares and merges the plain data of a catalog's objects. A path is a list of keys.

/** A model's source is replaced whole, as the API does it. */
export const SOURCE_KEYS = ["bonsai", "logit", "trees"];

export const isObject = (value) =>
  typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** Parse JSON. A whole number that is too long for a float, such as a segment's id, keeps its digits. */
export function parse(text) {
  if (!JSON.rawJSON || !/[^.\d]\d{16}/.test(text)) return JSON.parse(text);
  const isRounded = (value, source) => !Number.isSafeInteger(value) && /^-?\d+$/.test(source);
  return JSON.parse(text, (_, value, { source }) =>
    isRounded(value, source) ? JSON.rawJSON(source) : value,
  );
}

export const copyOf = (value) => (value === undefined ? value : parse(JSON.stringify(value)));
export const valueAt = (data, path) => path.reduce((part, key) => part?.[key], data);
const keysOf = (...objects) => [...new Set(objects.flatMap((each) => Object.keys(each ?? {})))];

export function isSame(a, b) {
  if (isObject(a) && isObject(b)) return keysOf(a, b).every((key) => isSame(a[key], b[key]));
  return JSON.stringify(a) === JSON.stringify(b);
}

/** Set a value, or remove it if it is undefined. An object that this leaves empty goes too. */
export function setAt(data, [key, ...rest], value) {
  if (rest.length) {
    const part = data[key] ?? {};
    setAt(part, rest, value);
    value = Object.keys(part).length || Array.isArray(data) ? part : undefined;
  }
  if (value === undefined) delete data[key];
  else data[key] = value;
}

/** Return the JSON Merge Patch that turns one object into another. */
export function patchBetween(before, after) {
  const member = (key) => {
    const isMerged = isObject(before[key]) && isObject(after[key]) && !SOURCE_KEYS.includes(key);
    return [key, isMerged ? patchBetween(before[key], after[key]) : (after[key] ?? null)];
  };
  const changed = keysOf(before, after).filter((key) => !isSame(before[key], after[key]));
  return Object.fromEntries(changed.map(member));
}

/** Merge two edits of a set of values: what either side added is in, and what either removed is out. */
function mergedSet(base = [], ours = [], theirs = []) {
  const [was, kept, given] = [base, ours, theirs].map(
    (list) => new Set(list.map((value) => JSON.stringify(value))),
  );
  const stays = (text) => !was.has(text) || (kept.has(text) && given.has(text));
  const values = [...new Set([...given, ...kept])].filter(stays).map(parse);
  return values.length ? values : undefined;
}

const isPlace = (value) => value === undefined || isObject(value);
const isList = (value) => value === undefined || Array.isArray(value);

/**
 * Merge our edit of `base` with theirs. Each value that they changed is added to `found`, as
 * `{path, theirs, isClash}`. Where both sides changed a value in different ways, ours is kept.
 */
export function merged(base, ours, theirs, found, path = []) {
  if (isSame(base, theirs)) return ours;
  const sides = [base, ours, theirs];
  const member = (key) => merged(base?.[key], ours?.[key], theirs?.[key], found, [...path, key]);
  if (sides.every(isPlace) && !SOURCE_KEYS.includes(path[0]) && !sides.some(isHiddenSecret)) {
    const entries = keysOf(...sides).map((key) => [key, member(key)]);
    const kept = entries.filter(([, value]) => value !== undefined);
    return kept.length || typeof path.at(-1) === "number" ? Object.fromEntries(kept) : undefined;
  }
  const hasRows = ["flights", "dayparts"].includes(path[0]) && path.length === 1;
  const isInPlace = (rows) => rows.every((row, at) => row.start === base[at].start);
  if (hasRows && sides.every((side) => side?.length === base?.length && side && isInPlace(side))) {
    return base.map((_, at) => member(at));
  }
  const isSet = !hasRows && sides.every(isList);
  const isOnlyTheirs = isSame(base, ours) || isSame(ours, theirs);
  const both = isSet && !isOnlyTheirs ? mergedSet(...sides) : undefined;
  // An empty set is left as a clash, since removing an `include` would let every request through.
  found.push({ path, theirs, isClash: !isOnlyTheirs && !both });
  return isOnlyTheirs ? theirs : (both ?? ours);
}

/** The API shows a secret as `{hidden: true}`, or as the name of its environment variable. */
export const isHiddenSecret = (value) =>
  isObject(value) && (value.hidden === true || typeof value.env === "string");
